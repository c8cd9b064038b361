package policies

import (
	_ "embed"
	"errors"
	"fmt"
	"path"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/berth/berth/internal/yamlfile"
	"github.com/berth/berth/policies/internal/rules"
)

//go:embed builtin/gatekeeper.rego
var builtInGatekeeper string

const (
	gatekeeperPackage = "gatekeeper"
	// ownPackage, with all below it, is generated.
	ownPackage = "berth"
)

// Gatekeeper reads Rego, resource policies, rule lists and data documents.
//
// The module's entrypoint "berth/effect" gives "allow", "deny" or nothing, and
// "berth/explanation" gives the rules that apply, as {"allow": […], "deny": […]}.
func Gatekeeper(files []File) (*Program, error) {
	p := newProgram()
	translator := rules.New()
	var errs []error
	for _, file := range files {
		switch extension := strings.ToLower(path.Ext(file.Name)); {
		case extension == ".rego":
			errs = append(errs, p.addGatekeeperRego(file))
		case extension != ".json" && extension != ".yaml" && extension != ".yml":
			errs = append(errs, fmt.Errorf("%s: a policy's name must end in .rego, .yaml, .yml or .json", file.Name))
		case strings.ToLower(path.Base(file.Name)) == "data"+extension:
			errs = append(errs, p.addData(file))
		default:
			errs = append(errs, translator.Add(file.Name, file.Content))
		}
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}

	for name, module := range translator.Modules {
		errs = append(errs, p.addGenerated(name, module.Lines, module.Origins))
	}
	lines := []string{builtInGatekeeper}
	for _, effect := range [][2]string{{"allow", "allowed"}, {"deny", "denied"}} {
		rule, verdict := effect[0], effect[1]
		fromRego, err := p.linkRego(rule, verdict)
		lines = append(append(lines, fromRego...), linkTranslated(translator, rule, verdict)...)
		errs = append(errs, err)
	}
	if err := errors.Join(append(errs, p.addGenerated(ownPackage, lines, nil))...); err != nil {
		return nil, err
	}
	p.entrypoints = []string{ownPackage + "/effect", ownPackage + "/explanation"}
	return p, nil
}

func (p *Program) addGatekeeperRego(file File) error {
	module, err := p.addRego(file)
	if err != nil {
		return err
	}
	var problems yamlfile.Problems
	pkg, at := packageOf(module), p.origin(module.Package.Location)
	if module.Package.Path[1].Equal(ast.StringTerm(ownPackage)) {
		problems.Addf(at, yamlfile.Invalid, "the package %s is reserved; use package %s", ownPackage, gatekeeperPackage)
	}
	if pkg != gatekeeperPackage && yamlfile.Nearest(pkg, []string{gatekeeperPackage}) != "" {
		problems.Addf(at, yamlfile.Invalid, "no check would reach package %s; did you mean %q?", pkg, gatekeeperPackage)
	}
	ast.WalkExprs(module, func(e *ast.Expr) bool {
		if testsAttributeForNull(e) {
			problems.Addf(p.origin(e.Location), yamlfile.Invalid,
				`this never holds, because a null attribute is left out; write object.get(input.resource.attr, "name", null) == null`)
		}
		return false
	})
	return problems.Err()
}

var attributes = ast.MustParseRef("input.resource.attr")

func testsAttributeForNull(e *ast.Expr) bool {
	if !e.IsCall() {
		return false
	}
	var attribute, null bool
	for _, operand := range e.Operands() {
		ref, isRef := operand.Value.(ast.Ref)
		attribute = attribute || isRef && len(ref) == len(attributes)+1 && ref.HasPrefix(attributes)
		null = null || operand.Equal(ast.NullTerm())
	}
	operator := e.Operator().String()
	return attribute && (operator == ast.IsNull.Name || null && (operator == ast.Equal.Name || operator == ast.Equality.Name))
}

func linkTranslated(translator *rules.Translator, rule, verdict string) (lines []string) {
	var bodies []string
	byKind := len(translator.Modules)
	if translator.Modules[rules.AnyKindPackage] != nil {
		bodies = append(bodies, fmt.Sprintf("data.%s.%s[name]", rules.AnyKindPackage, rule))
		byKind--
	}
	if byKind > 0 {
		bodies = append(bodies, fmt.Sprintf("kind := input.resource.kind; data.%s[kind].%s[name]", rules.KindsPackage, rule))
	}
	for _, body := range bodies {
		lines = append(lines, fmt.Sprintf("%s if { %s }", verdict, body), fmt.Sprintf("%s_by contains name if { %s }", verdict, body))
	}
	return lines
}

// linkRego connects the author's allow or deny. To say which of its rules
// applied, each is copied as a rule that adds its place to a set.
func (p *Program) linkRego(name, verdict string) ([]string, error) {
	found := p.rulesNamed(gatekeeperPackage, name)
	if found == nil {
		return nil, nil
	}
	setName := ownPackage + "_" + verdict + "_by"
	for _, rule := range found {
		at := p.origin(rule.Location)
		if len(rule.Head.Ref()) > 1 || len(rule.Head.Args) > 0 || name == "allow" && rule.Head.RuleKind() == ast.MultiValue {
			return nil, fmt.Errorf("%s: allow must be true or false, and deny either that or a set of reasons", at)
		}
		if !rule.Default {
			rule.Module.Rules = append(rule.Module.Rules, witness(rule, setName, at))
		}
	}

	holds := "data.gatekeeper." + name
	switch {
	case name == "allow":
		holds += " == true"
	case found[0].Head.RuleKind() == ast.MultiValue:
		holds = "_ = " + holds + "[_]"
	}
	return []string{
		fmt.Sprintf("%s if { %s }", verdict, holds),
		fmt.Sprintf("%s_by contains name if { data.gatekeeper.%s[name] }", verdict, setName),
	}, nil
}

func witness(rule *ast.Rule, setName string, at yamlfile.Position) *ast.Rule {
	body := rule.Body.Copy()
	if value := rule.Head.Value; value != nil && !value.Equal(ast.BooleanTerm(true)) {
		body.Append(ast.NotEqual.Expr(value.Copy(), ast.BooleanTerm(false)).SetLocation(rule.Location))
	}
	head := ast.NewHead(ast.Var(setName), ast.StringTerm(at.String()).SetLocation(rule.Location))
	head.Location = rule.Location
	return &ast.Rule{Head: head, Body: body, Module: rule.Module, Location: rule.Location}
}
