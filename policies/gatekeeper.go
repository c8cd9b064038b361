package policies

import (
	"bytes"
	_ "embed"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/berth/berth/internal/yamlfile"
	"github.com/berth/berth/policies/internal/celrego"
	"github.com/berth/berth/policies/internal/cerbos"
	"github.com/berth/berth/policies/internal/generate"
	"github.com/berth/berth/policies/internal/rules"
)

//go:embed builtin/gatekeeper.rego
var builtInGatekeeper string

const (
	gatekeeperPackage = "gatekeeper"
	// ownPackage, with all below it, is generated.
	ownPackage = "berth"
)

// Gatekeeper reads Rego, resource policies, rule lists, Cerbos's policies and data documents.
//
// The module's entrypoint "berth/effect" gives "allow", "deny" or nothing, and
// "berth/explanation" gives the rules that apply, as {"allow": […], "deny": […]}.
// "berth/version" gives the version of the kind's resource policy, if it has one.
//
// Cerbos's policies answer at "berth/cerbos/effect" and "berth/cerbos/explanation",
// for an input that keeps its null attributes. A module of those alone lacks the first two.
func Gatekeeper(files []File) (*Program, error) {
	p := newProgram()
	own, theirs := rules.New(), cerbos.New()
	var errs []error
	for _, file := range files {
		switch extension := strings.ToLower(path.Ext(file.Name)); {
		case extension == ".rego":
			errs = append(errs, p.addGatekeeperRego(file))
		case extension != ".json" && extension != ".yaml" && extension != ".yml":
			errs = append(errs, fmt.Errorf("%s: a policy's name must end in .rego, .yaml, .yml or .json", file.Name))
		case strings.ToLower(path.Base(file.Name)) == "data"+extension && !cerbos.IsSchema(file.Name):
			errs = append(errs, p.addData(file))
		default:
			addRules(file, own, theirs)
		}
	}
	if own.Problems.Strict() == nil && theirs.Problems.Strict() == nil {
		theirs.Translate() // with a file unread, it would only complain of what that defines
	}
	// A misspelt field is an error, since passing over a condition would widen access.
	if err := errors.Join(append(errs, own.Problems.Strict(), theirs.Problems.Sorted().Strict())...); err != nil {
		return nil, err
	}
	if err := p.link(own, theirs); err != nil {
		return nil, err
	}
	return p, nil
}

// addRules gives each document of a YAML or JSON file to the translator whose form it has.
func addRules(file File, own *rules.Translator, theirs *cerbos.Translator) {
	documents, problems := yamlfile.Parse(file.Name, file.Content)
	isOwn := slices.ContainsFunc(documents, func(d *yamlfile.Node) bool { return rules.Owns(d) && !cerbos.Owns(d) })
	switch {
	case cerbos.IsSchema(file.Name) && !isOwn:
		theirs.AddSchema(file.Name, documents, problems)
		return
	case cerbos.IsTestData(file.Name) && !isOwn && problems == nil:
		return
	case len(bytes.TrimSpace(file.Content)) == 0:
		// A failed save leaves this, and the file may have held denials.
		own.Failf(yamlfile.Position{File: file.Name}, "the file is empty; delete it if it is to hold no rules")
	}
	own.Problems.Add(problems)
	for _, document := range documents {
		if cerbos.Owns(document) {
			theirs.Add(document)
		} else {
			own.Add(document)
		}
	}
}

// link adds the translated modules, and the one that combines every form.
func (p *Program) link(own *rules.Translator, theirs *cerbos.Translator) error {
	p.entrypoints = []string{ownPackage + "/version"}
	if theirs.Modules == nil || own.Modules != nil || len(p.modules) > 0 {
		p.entrypoints = append(p.entrypoints, ownPackage+"/effect", ownPackage+"/explanation")
	}
	lines := append([]string{builtInGatekeeper}, linkVersions(own)...)
	var errs []error
	for _, effect := range [][2]string{{"allow", "allows"}, {"deny", "denies"}} {
		rule, verdict := effect[0], effect[1]
		fromRego, err := p.linkRego(rule, verdict)
		lines = append(append(lines, fromRego...), linkTranslated(own, rule, verdict)...)
		errs = append(errs, err)
	}
	if theirs.Modules != nil {
		p.entrypoints = append(p.entrypoints, theirs.Entrypoints...)
		lines = append(lines, "allowed if data."+cerbos.Package+".allowed", "denied if data."+cerbos.Package+".denied")
	}
	for _, modules := range []map[string]*generate.Module{own.Modules, theirs.Modules} {
		for name, module := range modules {
			errs = append(errs, p.addGenerated(name, module.Lines, module.Origins))
		}
	}
	if own.Modules != nil || theirs.Modules != nil {
		errs = append(errs, p.addGenerated(celrego.Library, []string{celrego.LibrarySource}, nil))
	}
	return errors.Join(append(errs, p.addGenerated(ownPackage, lines, nil))...)
}

func linkVersions(translator *rules.Translator) []string {
	var entries []string
	for _, kind := range slices.Sorted(maps.Keys(translator.Versions)) {
		if version := translator.Versions[kind].Name; version != "default" || translator.Versions["*"].Name != "" {
			entries = append(entries, celrego.Quote(kind)+": "+celrego.Quote(version))
		}
	}
	return []string{"versions := {" + strings.Join(entries, ", ") + "}"}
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
	if translator.Modules[rules.AnyKindPackage] != nil {
		bodies = append(bodies, fmt.Sprintf("data.%s.%s[name]", rules.AnyKindPackage, rule))
	}
	if translator.HasKinds {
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
