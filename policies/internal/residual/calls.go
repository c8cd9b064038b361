package residual

import (
	"cmp"
	"encoding/json"
	"errors"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
	"github.com/open-policy-agent/opa/v1/topdown/builtins"

	"github.com/berth/berth/internal/filter"
)

var (
	comparisons = map[string]filter.Op{
		"equal": filter.Eq, "neq": filter.Ne, "lt": filter.Lt, "lte": filter.Lte, "gt": filter.Gt, "gte": filter.Gte,
	}
	// mirrored is the operator with its operands swapped, and opposite the one that holds when it does not.
	mirrored = map[filter.Op]filter.Op{
		filter.Eq: filter.Eq, filter.Ne: filter.Ne, filter.Lt: filter.Gt, filter.Lte: filter.Gte, filter.Gt: filter.Lt, filter.Gte: filter.Lte,
	}
	opposite = map[filter.Op]filter.Op{
		filter.Eq: filter.Ne, filter.Ne: filter.Eq, filter.Lt: filter.Gte, filter.Lte: filter.Gt, filter.Gt: filter.Lte, filter.Gte: filter.Lt,
	}
)

func constant(holds bool) filter.Expr {
	if holds {
		return filter.Everything
	}
	return filter.Nothing
}

func (in *interpreter) arity(operator ast.Ref) int {
	if rules := in.rules[operator.String()]; rules != nil {
		return len(rules[0].Head.Args)
	}
	if builtin := ast.BuiltinMap[operator.String()]; builtin != nil {
		return builtin.Decl.Arity()
	}
	return 0
}

func (in *interpreter) call(operator ast.Ref, args []*ast.Term, b bindings, next using) filter.Expr {
	name := operator.String()
	return in.terms(args, nil, b, func(args []value, b bindings) filter.Expr {
		result := func(v value) filter.Expr { return next(v, b) }
		boolean := func(isTrue, isFalse filter.Expr) filter.Expr {
			return filter.Or(
				when(isTrue, func() filter.Expr { return result(known{ast.BooleanTerm(true)}) }),
				when(isFalse, func() filter.Expr { return result(known{ast.BooleanTerm(false)}) }))
		}
		if condition, ok := in.assumed(name, args, result); ok {
			return condition
		}
		if rules := in.rules[name]; rules != nil {
			return in.apply(rules, args, result)
		}
		if terms, ok := allKnown(args); ok {
			return in.builtin(name, terms, result)
		}
		if op, ok := comparisons[name]; ok {
			return boolean(in.compare(args[0], op, args[1]), in.compare(args[0], opposite[op], args[1]))
		}
		switch name {
		case ast.Member.Name:
			isMember := in.membership(args[0], args[1])
			return boolean(isMember, filter.Not(isMember))
		case ast.ObjectGet.Name:
			if of, ok := args[0].(container); ok && isString(args[1]) {
				return filter.Or(
					in.member(of, args[1], b, next),
					when(filter.Not(in.member(of, args[1], b, func(value, bindings) filter.Expr { return filter.Everything })),
						func() filter.Expr { return result(args[2]) }))
			}
		case ast.Sprintf.Name:
			if isString(args[0]) && args[1] == (opaque{}) {
				return result(opaque{}) // such as the message of a deny rule
			}
		}
		if in.translated(in.at) { // the author wrote CEL, and would not know the name
			return in.cannot("it passes an attribute to a function, or looks inside one")
		}
		return in.cannot("it passes an attribute to %s", name)
	})
}

func isString(v value) bool {
	k, isKnown := v.(known)
	return isKnown && ast.ValueName(k.Value) == "string"
}

// builtin runs a builtin whose arguments became known only here, inside a function.
func (in *interpreter) builtin(name string, args []*ast.Term, next func(value) filter.Expr) filter.Expr {
	implementation, declaration := topdown.GetBuiltin(name), ast.BuiltinMap[name]
	if implementation == nil || declaration == nil || declaration.Nondeterministic || declaration.Relation {
		return in.cannot("it calls %s in a function of the resource", name)
	}
	var result *ast.Term
	context := topdown.BuiltinContext{Context: in.ctx, Cancel: topdown.NewCancel(), Cache: builtins.Cache{}}
	err := implementation(context, args, func(t *ast.Term) error {
		result = t
		return nil
	})
	if _, halted := errors.AsType[topdown.Halt](err); halted {
		in.err = cmp.Or(in.err, err)
	}
	if err != nil || result == nil {
		return filter.Nothing // a builtin that fails is undefined
	}
	return next(known{result})
}

func (in *interpreter) truthy(v value) filter.Expr {
	switch v := v.(type) {
	case known:
		return constant(!v.Equal(ast.BooleanTerm(false)))
	case field:
		return filter.Compare(string(v), filter.Ne, "false")
	default:
		return filter.Everything
	}
}

func (in *interpreter) compare(left value, op filter.Op, right value) filter.Expr {
	if _, isField := right.(field); isField {
		left, op, right = right, mirrored[op], left
	}
	operand, isKnown := right.(known)
	if !isKnown {
		return in.cannot("it compares two values that both depend on the resource")
	}
	switch left := left.(type) {
	case known: // only unification gets here: a call with known arguments is simply made
		return constant(left.Equal(operand.Term))
	case field:
		equality := op == filter.Eq || op == filter.Ne
		if ast.ValueName(operand.Value) == "null" {
			// A field is present, so it is not null, and Rego ranks null below all else.
			return constant(op == filter.Ne || op == filter.Gt || op == filter.Gte)
		}
		if _, isSet := operand.Value.(ast.Set); isSet && equality {
			return constant(op == filter.Ne) // JSON has no sets
		}
		if _, isBoolean := operand.Value.(ast.Boolean); isBoolean && !equality {
			return in.cannot("it orders an attribute against a boolean")
		}
		return filter.Compare(string(left), op, in.scalar(operand.Term))
	}
	return in.cannot("it compares a value that is built from attributes")
}

func (in *interpreter) membership(item, collection value) filter.Expr {
	name, isField := item.(field)
	members, isKnown := collection.(known)
	if !isField || !isKnown {
		return in.cannot("it looks inside an attribute")
	}
	var values []filter.Value
	eachMember(members.Term, func(_, member *ast.Term) {
		if name := ast.ValueName(member.Value); name != "null" && name != "set" {
			values = append(values, in.scalar(member))
		}
	})
	return filter.Compare(string(name), filter.In, values...)
}

func (in *interpreter) scalar(term *ast.Term) filter.Value {
	switch v := term.Value.(type) {
	case ast.String:
		quoted, _ := json.Marshal(string(v)) // a string always encodes
		return filter.Value(quoted)
	case ast.Number, ast.Boolean:
		return filter.Value(v.String())
	}
	in.cannot("it compares an attribute with a list or an object")
	return "null"
}
