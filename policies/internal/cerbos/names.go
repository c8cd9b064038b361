package cerbos

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/berth/berth/internal/yamlfile"
	"github.com/berth/berth/policies/internal/celrego"
)

// requestNames are the same for every policy.
var requestNames = func() celrego.Names {
	input := func(rego string, t celrego.Type) func() (*celrego.Expr, error) {
		return celrego.Fixed(celrego.Input(rego, t))
	}
	party := func(name string, fields celrego.Names) func() (*celrego.Expr, error) {
		fields["id"] = celrego.Fixed(celrego.Field(celrego.Input("input."+name, celrego.Dynamic), "id", celrego.String))
		fields["attr"] = input("input."+name+".attr", celrego.Object)
		fields["scope"] = input(request+"."+name+"_scope", celrego.String)
		fields["policyVersion"] = input(request+"."+name+"_version", celrego.String)
		fields["policy_version"] = fields["policyVersion"]
		return celrego.Fixed(celrego.Record("input."+name, fields))
	}
	principal := party("principal", celrego.Names{"roles": input("input.principal.roles", celrego.Strings)})
	resource := party("resource", celrego.Names{"kind": input("input.resource.kind", celrego.String)})
	auxData := celrego.Fixed(celrego.Record(request+".aux_data", celrego.Names{
		"jwt": input(request+".jwt", celrego.Object), "jwts": input(request+".jwts", celrego.Object),
	}))
	return celrego.Names{"P": principal, "R": resource, "request": celrego.Fixed(celrego.Record(
		`{"principal": input.principal, "resource": input.resource}`,
		celrego.Names{"principal": principal, "resource": resource, "auxData": auxData, "aux_data": auxData}))}
}()

// noDerivedRoles is runtime.effectiveDerivedRoles outside a resource policy.
var noDerivedRoles = celrego.Fixed(celrego.Constant([]byte("[]")))

// namesOf returns what a document's conditions can refer to, and checks its variables.
func (t *Translator) namesOf(d *declarations, derivedRoles func() (*celrego.Expr, error)) celrego.Names {
	names, variables, constants := maps.Clone(requestNames), celrego.Names{}, celrego.Names{}
	runtime := celrego.Names{"effectiveDerivedRoles": derivedRoles, "effective_derived_roles": derivedRoles}
	for name, fields := range map[string]celrego.Names{
		"variables": variables, "V": variables, "constants": constants, "C": constants, "runtime": runtime,
	} {
		names[name] = celrego.Fixed(celrego.Record("", fields))
	}
	// A global that is not set is a missing attribute, since the same files may serve hosts with other settings.
	globals := constant(cmp.Or(t.settings.Engine.Globals, &yamlfile.Node{Kind: yamlfile.Mapping}))
	names["globals"], names["G"] = globals, globals
	for _, c := range t.definitions(d, "constant", t.constants, d.Constants.Import, d.Constants.Local) {
		constants[c.Name] = constant(c.Value)
	}
	for _, v := range t.definitions(d, "variable", t.variables, d.Variables.Import, d.Variables.Local, d.older) {
		variables[v.Name] = t.variable(v, names)
	}
	for _, name := range slices.Sorted(maps.Keys(variables)) {
		_, _ = variables[name]() // it notes its own problem
	}
	return names
}

// definitions gathers those that are imported and those that are local.
func (t *Translator) definitions(d *declarations, what string, exports map[string]*export, imports []string, lists ...*yamlfile.Node) (all []yamlfile.Field) {
	for _, name := range imports {
		if imported := find(t, d.Position, what+"s", exports, name); imported != nil {
			lists = append(lists, imported.Definitions)
		}
	}
	seen := map[string]yamlfile.Position{}
	for _, list := range lists {
		if list == nil {
			continue
		}
		if list.Kind != yamlfile.Mapping {
			t.Failf(list.Position, "%ss are a mapping from names to values", what)
		}
		for _, field := range list.Fields {
			if first, taken := seen[field.Name]; taken {
				t.Failf(d.Position, "the %s %s is defined at both %s and %s", what, field.Name, first, field.Position)
			}
			seen[field.Name], all = field.Position, append(all, field)
		}
	}
	return all
}

func find[T any](t *Translator, at yamlfile.Position, what string, exported map[string]*T, name string) *T {
	if exported[name] == nil {
		t.Failf(at, "no file exports the %s %q%s", what, name, yamlfile.DidYouMean(name, slices.Sorted(maps.Keys(exported))))
	}
	return exported[name]
}

// constant rounds numbers to doubles, as Cerbos does.
func constant(node *yamlfile.Node) func() (*celrego.Expr, error) {
	return sync.OnceValues(func() (*celrego.Expr, error) {
		var value any
		if err := json.Unmarshal(node.JSON(), &value); err != nil {
			return nil, fmt.Errorf("the constant at %s: %w", node.Position, err)
		}
		text, err := json.Marshal(value)
		return celrego.Constant(text), err
	})
}

// variable stands for its expression, which is written out wherever it is used.
func (t *Translator) variable(v yamlfile.Field, names celrego.Names) func() (*celrego.Expr, error) {
	var parsed *celrego.Expr
	started := false
	return func() (*celrego.Expr, error) {
		if started && parsed == nil {
			return nil, errors.New("the variable " + v.Name + " depends on itself")
		}
		if !started {
			started = true
			var err error
			if parsed, err = t.Parse(v.Value.Scalar(), names); err != nil {
				t.Failf(v.Position, "in the variable %s: %v", v.Name, err)
				parsed = celrego.Constant([]byte("null")) // so that its uses add no problems of their own
			}
		}
		return parsed, nil
	}
}

func (t *Translator) condition(node *yamlfile.Node, names celrego.Names) celrego.Body {
	return t.Rule(t.Match(node, celrego.Plainly, func(expr *yamlfile.Node, reading celrego.Reading) celrego.Body {
		return t.Expression(expr.Position, expr.Scalar(), names, reading)
	}))
}
