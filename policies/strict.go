package policies

import (
	"fmt"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/berth/berth/internal/regoenv"
	"github.com/berth/berth/internal/yamlfile"
)

// noteStrictness looks for the rule that makes all of the program's own Rego strict.
func (p *Program) noteStrictness(module *ast.Module) error {
	for _, rule := range module.Rules {
		name, at := rule.Head.Ref()[0].String(), p.origin(rule.Location)
		if yamlfile.Nearest(name, []string{regoenv.StrictRule}) == "" {
			continue
		}
		on, off := ast.BooleanTerm(true).Equal(rule.Head.Value), ast.BooleanTerm(false).Equal(rule.Head.Value)
		plain := len(rule.Head.Ref()) == 1 && len(rule.Head.Args) == 0 && rule.Else == nil && rule.Body.Equal(ast.NewBody(ast.NewExpr(ast.BooleanTerm(true))))
		if name != regoenv.StrictRule || !plain || !on && !off {
			return fmt.Errorf("%s: to make a failing builtin fail the evaluation, write exactly `%s := true`", at, regoenv.StrictRule)
		}
		if entrypoint := entrypointOf(rule); on && !slices.Contains(p.strictRules, entrypoint) {
			p.strictRules = append(p.strictRules, entrypoint)
		}
	}
	return nil
}

// strictAt reports whether a builtin that fails there fails the evaluation. An unknown place may be the author's.
func (p *Program) strictAt(at *ast.Location) bool {
	if at == nil || p.strictRules == nil {
		return p.strictRules != nil
	}
	_, generated := p.origins[at.File]
	return !generated
}

func entrypointOf(rule *ast.Rule) string {
	path, _ := rule.Module.Package.Path.Append(ast.StringTerm(rule.Head.Ref()[0].String())).Ptr() // a package's path is all strings
	return path
}
