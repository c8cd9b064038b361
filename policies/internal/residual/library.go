package residual

import (
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/berth/berth/internal/filter"
	"github.com/berth/berth/policies/internal/celrego"
	"github.com/berth/berth/policies/internal/schema"
)

// library is where partial evaluation leaves the functions that translated CEL calls.
var library = strings.Replace(celrego.Library, "data.", "data.partial.", 1) + "."

// assumed answers the calls that ask for an attribute's type, from what a filter assumes
// of its rows: a column has the type of the value it is compared with, and fits its schema.
func (in *interpreter) assumed(name string, args []value, next func(value) filter.Expr) (result filter.Expr, ok bool) {
	holds := func(condition filter.Expr) (filter.Expr, bool) {
		return when(condition, func() filter.Expr { return next(known{ast.BooleanTerm(true)}) }), true
	}
	if name == schema.Builtin && args[1] == allAttributes {
		return holds(filter.Everything)
	}
	name, isOurs := strings.CutPrefix(name, library)
	if _, isKnown := allKnown(args); !isOurs || isKnown {
		return filter.Nothing, false
	}
	other := ""
	for _, arg := range args {
		if k, isKnown := arg.(known); isKnown {
			other = ast.ValueName(k.Value)
		}
	}
	switch name {
	case "key":
		return next(args[0]), true
	case "ordered":
		return holds(constant(other == "" || other == "number" || other == "string" || other == "boolean"))
	case "unlike":
		return holds(constant(other == "set" || other == "array" || other == "object"))
	case "unlike_all":
		return filter.Nothing, true
	case "null_at": // a column cannot tell null from missing, and a policy that asks for null expects to be sent it
		if args[0] == allAttributes {
			return holds(filter.Not(in.member(allAttributes, args[1], nil, func(value, bindings) filter.Expr { return filter.Everything })))
		}
	}
	return filter.Nothing, false
}
