// Package rules translates Berth's resource policies (YAML) and rule lists (JSON) to Rego.
package rules

import (
	"fmt"
	"slices"
	"strings"

	"github.com/berth/berth/internal/yamlfile"
	"github.com/berth/berth/policies/internal/celhost"
	"github.com/berth/berth/policies/internal/celrego"
	"github.com/berth/berth/policies/internal/generate"
)

// The packages that rules are written to. Each has the sets allow and deny,
// which hold the names of the rules that apply.
const (
	// KindsPackage has a package below it for each kind of resource, so that a
	// check runs only the rules for its own.
	KindsPackage = "berth.kinds"
	// AnyKindPackage has the rules for the resource "*".
	AnyKindPackage = "berth.any_kind"
)

const wildcard = "*"

var names = func() celrego.Names {
	input := func(rego string, t celrego.Type) func() (*celrego.Expr, error) {
		return celrego.Fixed(celrego.Input(rego, t))
	}
	id := func(of string, t celrego.Type) func() (*celrego.Expr, error) {
		return celrego.Fixed(celrego.Field(celrego.Input(of, celrego.Dynamic), "id", t))
	}
	principal := celrego.Fixed(celrego.Record("input.principal", celrego.Names{
		"id":    id("input.principal", celrego.String),
		"roles": input("input.principal.roles", celrego.Strings),
		"attr":  input("input.principal.attr", celrego.Object),
	}))
	resource := celrego.Fixed(celrego.Record("input.resource", celrego.Names{
		"kind": input("input.resource.kind", celrego.String),
		"id":   id("input.resource", celrego.Dynamic),
		"attr": input("input.resource.attr", celrego.Object),
	}))
	return celrego.Names{"P": principal, "R": resource, "request": celrego.Fixed(celrego.Record("input", celrego.Names{
		"principal": principal,
		"resource":  resource,
		"action":    input("input.action", celrego.String),
		"metadata":  input("input.metadata", celrego.Object),
	}))}
}()

// Translator gathers the rules of many files.
type Translator struct {
	generate.Generator
	// Versions holds the version of each kind's resource policies.
	Versions map[string]Version
	// HasKinds says that there is something below KindsPackage.
	HasKinds bool
}

// Version is a resource policy's label.
type Version struct {
	Name string
	at   yamlfile.Position
}

// New returns a Translator without rules.
func New() *Translator {
	t := &Translator{Versions: map[string]Version{}}
	t.Writer = celrego.Writer{Prefix: "condition", Package: "berth.conditions", Dialect: celhost.Berth}
	return t
}

// Owns reports whether a document looks like one of this package's forms.
func Owns(document *yamlfile.Node) bool { return isResourcePolicy(document) || isRuleList(document) }

func isResourcePolicy(document *yamlfile.Node) bool {
	return document.Get("resourcePolicy") != nil || document.Get("apiVersion") != nil
}

func isRuleList(document *yamlfile.Node) bool {
	return document.Kind == yamlfile.List || document.Get("rules") != nil || document.Get("resource") != nil
}

// Add translates a document.
func (t *Translator) Add(document *yamlfile.Node) {
	switch {
	case isResourcePolicy(document):
		t.addResourcePolicy(document)
	case isRuleList(document):
		t.addRuleList(document)
	default:
		t.Failf(document.Position, "this is neither a resourcePolicy nor a list of rules; a data document must be named data.json or data.yaml")
	}
}

// rule is what the two forms have in common.
type rule struct {
	yamlfile.Position
	Name      string         `yaml:"name"`
	Actions   []string       `yaml:"actions,required"`
	Effect    string         `yaml:"effect,required" oneof:"EFFECT_ALLOW EFFECT_DENY allow deny"`
	Roles     []string       `yaml:"roles"`
	Condition *yamlfile.Node `yaml:"condition"`
}

func (r rule) effect() string { return strings.ToLower(strings.TrimPrefix(r.Effect, "EFFECT_")) }

// reading has a deny rule apply when its condition fails.
func (r rule) reading() celrego.Reading {
	if r.effect() == "deny" {
		return celrego.OrFails
	}
	return celrego.Plainly
}

func (t *Translator) write(kind string, r rule, condition celrego.Body) {
	if kind != wildcard && strings.Contains(kind, wildcard) {
		t.Failf(r.Position, "a resource is a kind, or * alone for every kind")
	}
	if r.Actions != nil && len(r.Actions) == 0 || r.Roles != nil && len(r.Roles) == 0 {
		t.Failf(r.Position, `an empty list of actions or roles matches nothing; write ["*"] for all`)
	}
	for _, name := range slices.Concat([]string{kind}, r.Actions, r.Roles) {
		if name != strings.TrimSpace(name) {
			t.Failf(r.Position, "%q starts or ends with a space, which a request would have to repeat", name)
		}
	}
	body := celrego.All(t.actions(r), t.roles(r), condition)

	path := AnyKindPackage
	if kind != wildcard {
		path, t.HasKinds = KindsPackage+"["+celrego.Quote(kind)+"]", true
	}
	if t.Modules[path] == nil {
		// Both sets always exist, so that OPA can call into any kind in the same way.
		t.Emit(path, r.Position, `allow contains "" if false`, `deny contains "" if false`)
	}
	name := r.String()
	if r.Name != "" {
		name = r.Name + " (" + name + ")"
	}
	t.Emit(path, r.Position, fmt.Sprintf("%s contains %s if { %s }", r.effect(), celrego.Quote(name), body))
}

func (t *Translator) actions(r rule) celrego.Body {
	if slices.Contains(r.Actions, wildcard) {
		return celrego.Always
	}
	var ways []celrego.Body
	for _, action := range r.Actions {
		prefix, open := strings.CutSuffix(action, wildcard)
		switch {
		case strings.Contains(prefix, wildcard):
			t.Failf(r.Position, "an action may have * only at its end")
		case open:
			ways = append(ways, celrego.Body("startswith(input.action, "+celrego.Quote(prefix)+")"))
		default:
			ways = append(ways, celrego.Body("input.action == "+celrego.Quote(action)))
		}
	}
	return t.Any(ways...)
}

func (t *Translator) roles(r rule) celrego.Body {
	if r.Roles == nil || slices.Contains(r.Roles, wildcard) {
		return celrego.Always
	}
	var ways []celrego.Body
	for _, role := range r.Roles {
		if strings.Contains(role, wildcard) {
			t.Failf(r.Position, "a role is a name, or * alone for everyone")
		}
		ways = append(ways, celrego.Body(celrego.Quote(role)+" in input.principal.roles"))
	}
	return t.Any(ways...)
}

// comparisons maps a filter's operators to CEL's.
var comparisons = map[string]string{"eq": "==", "ne": "!=", "lt": "<", "lte": "<=", "gt": ">", "gte": ">=", "in": "in"}

// attribute returns the CEL for a name as a filter has it.
func attribute(name string) string {
	if name == "id" {
		return "R.id"
	}
	cel := "R.attr"
	for part := range strings.SplitSeq(name, ".") {
		cel += "[" + celrego.Quote(part) + "]"
	}
	return cel
}
