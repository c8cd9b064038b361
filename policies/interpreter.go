package policies

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/rego"
	"github.com/open-policy-agent/opa/v1/storage"
	"github.com/open-policy-agent/opa/v1/storage/inmem"

	"github.com/berth/berth/internal/regoenv"
)

// interpreter is the program in OPA's own evaluator, which filters and Rego's unit tests need.
type interpreter struct {
	compiler *ast.Compiler
	store    storage.Store
}

func (p *Program) newInterpreter() (interpreter, error) {
	compiler := ast.NewCompiler().WithCapabilities(regoenv.Capabilities())
	if compiler.Compile(p.modules); compiler.Failed() {
		return interpreter{}, p.locate(compiler.Errors)
	}
	return interpreter{compiler, inmem.NewFromObject(p.data)}, nil
}

// query asks whether the rule at a path below data is true.
func (p *Program) query(path string, options ...func(*rego.Rego)) (*rego.Rego, error) {
	in, err := p.interpreter()
	if err != nil {
		return nil, err
	}
	return rego.New(append(options, rego.Compiler(in.compiler), rego.Store(in.store), rego.Query("data."+path+" = true"))...), nil
}

// Test runs each Rego rule whose name starts with test_, as `opa test` does,
// and reports it with a nil error if it is true.
func (p *Program) Test(ctx context.Context, report func(name string, err error)) {
	for _, file := range slices.Sorted(maps.Keys(p.modules)) {
		for _, rule := range p.modules[file].Rules {
			if name := rule.Head.Ref()[0].String(); strings.HasPrefix(name, "test_") && len(rule.Head.Args) == 0 {
				report(fmt.Sprintf("%s: %s", p.origin(rule.Location), name), p.runTest(ctx, rule))
			}
		}
	}
}

func (p *Program) runTest(ctx context.Context, rule *ast.Rule) error {
	if len(p.rulesNamed(packageOf(rule.Module), rule.Head.Ref()[0].String())) > 1 {
		return errors.New("another test has this name, and either would pass for both")
	}
	query, err := p.query(packageOf(rule.Module) + "." + rule.Head.Ref()[0].String())
	if err != nil {
		return err
	}
	results, err := query.Eval(ctx)
	if err == nil && len(results) == 0 {
		return errors.New("the rule is not true")
	}
	return err
}
