// Package rules translates resource policies (YAML) and rule lists (JSON) to Rego.
package rules

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/berth/berth/internal/yamlfile"
	"github.com/berth/berth/policies/internal/celrego"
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

var variables = func() map[string]celrego.Value {
	type fields = map[string]celrego.Value
	principal := celrego.Value{Rego: "input.principal", Fields: fields{
		"id":    {Rego: "input.principal.id", Type: celrego.String},
		"roles": {Rego: "input.principal.roles", Type: celrego.List},
		"attr":  {Rego: "input.principal.attr"},
	}}
	resource := celrego.Value{Rego: "input.resource", Fields: fields{
		"kind": {Rego: "input.resource.kind", Type: celrego.String},
		"id":   {Rego: "input.resource.id"},
		"attr": {Rego: "input.resource.attr"},
	}}
	return fields{"P": principal, "R": resource, "request": {Rego: "input", Fields: fields{
		"principal": principal,
		"resource":  resource,
		"action":    {Rego: "input.action", Type: celrego.String},
		"metadata":  {Rego: "input.metadata"},
	}}}
}()

// Module is the Rego for one kind of resource.
type Module struct {
	Lines []string
	// Origins holds the place that each line was written for.
	Origins []yamlfile.Position
}

// Translator gathers the rules of many files.
type Translator struct {
	// Modules is keyed by package.
	Modules map[string]*Module

	writer   celrego.Writer
	versions map[string]versionAt
	problems yamlfile.Problems
}

type versionAt struct {
	version string
	at      yamlfile.Position
}

// New returns a Translator without rules.
func New() *Translator {
	return &Translator{
		Modules:  map[string]*Module{},
		writer:   celrego.Writer{Prefix: "condition", Variables: variables},
		versions: map[string]versionAt{},
	}
}

// Add translates a file. A misspelt field is an error, since passing over a
// condition would widen access.
func (t *Translator) Add(name string, content []byte) error {
	var documents []*yamlfile.Node
	documents, t.problems = yamlfile.Parse(name, content)
	if len(bytes.TrimSpace(content)) == 0 {
		// A failed save leaves this, and the file may have held denials.
		t.failf(yamlfile.Position{File: name}, "the file is empty; delete it if it is to hold no rules")
	}
	for _, document := range documents {
		switch {
		case document.Get("resourcePolicy") != nil || document.Get("apiVersion") != nil:
			t.addResourcePolicy(document)
		case document.Kind == yamlfile.List || document.Get("rules") != nil || document.Get("resource") != nil:
			t.addRuleList(document)
		default:
			t.failf(document.Position, "this is neither a resourcePolicy nor a list of rules; a data document must be named data.json or data.yaml")
		}
	}
	return t.problems.Strict()
}

func (t *Translator) failf(at yamlfile.Position, format string, args ...any) {
	t.problems.Addf(at, yamlfile.Invalid, format, args...)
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

func (t *Translator) write(kind string, r rule, condition celrego.Body) {
	if kind != wildcard && strings.Contains(kind, wildcard) {
		t.failf(r.Position, "a resource is a kind, or * alone for every kind")
	}
	if r.Actions != nil && len(r.Actions) == 0 || r.Roles != nil && len(r.Roles) == 0 {
		t.failf(r.Position, `an empty list of actions or roles matches nothing; write ["*"] for all`)
	}
	for _, name := range slices.Concat([]string{kind}, r.Actions, r.Roles) {
		if name != strings.TrimSpace(name) {
			t.failf(r.Position, "%q starts or ends with a space, which a request would have to repeat", name)
		}
	}
	body := celrego.All(t.actions(r), t.roles(r), condition)

	path := AnyKindPackage
	if kind != wildcard {
		path = KindsPackage + "[" + celrego.Quote(kind) + "]"
	}
	module := t.Modules[path]
	lines := t.writer.Helpers()
	if module == nil {
		module = new(Module)
		t.Modules[path] = module
		// Both sets always exist, so that OPA can call into any kind in the same way.
		lines = append([]string{"package " + path, `allow contains "" if false`, `deny contains "" if false`}, lines...)
	}
	name := r.String()
	if r.Name != "" {
		name = r.Name + " (" + name + ")"
	}
	effect := strings.ToLower(strings.TrimPrefix(r.Effect, "EFFECT_"))
	for _, line := range append(lines, fmt.Sprintf("%s contains %s if { %s }", effect, celrego.Quote(name), body)) {
		module.Lines, module.Origins = append(module.Lines, line), append(module.Origins, r.Position)
	}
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
			t.failf(r.Position, "an action may have * only at its end")
		case open:
			ways = append(ways, celrego.Body("startswith(input.action, "+celrego.Quote(prefix)+")"))
		default:
			ways = append(ways, celrego.Body("input.action == "+celrego.Quote(action)))
		}
	}
	return t.writer.Any(ways...)
}

func (t *Translator) roles(r rule) celrego.Body {
	if r.Roles == nil || slices.Contains(r.Roles, wildcard) {
		return celrego.Always
	}
	var ways []celrego.Body
	for _, role := range r.Roles {
		if strings.Contains(role, wildcard) {
			t.failf(r.Position, "a role is a name, or * alone for everyone")
		}
		ways = append(ways, celrego.Body(celrego.Quote(role)+" in input.principal.roles"))
	}
	return t.writer.Any(ways...)
}

func (t *Translator) expression(at yamlfile.Position, cel string) celrego.Body {
	body, err := t.writer.Condition(cel)
	if err != nil {
		t.failf(at, "in the condition: %v", err)
	}
	return body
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
