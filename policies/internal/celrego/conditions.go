package celrego

import (
	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"
)

// orderings holds each operator in Rego, and its opposite.
var orderings = map[string]map[bool]string{
	operators.Less:          {true: "<", false: ">="},
	operators.LessEquals:    {true: "<=", false: ">"},
	operators.Greater:       {true: ">", false: "<="},
	operators.GreaterEquals: {true: ">=", false: "<"},
}

var stringTests = map[string]string{
	"startsWith": "startswith(%s, %s)",
	"endsWith":   "endswith(%s, %s)",
	"contains":   "contains(%s, %s)",
	"matches":    "regex.match(%[2]s, %[1]s)",
}

// operands returns a call's function and arguments, the receiver first.
func operands(e ast.Expr) (function string, args []ast.Expr) {
	if e.Kind() != ast.CallKind {
		return "", nil
	}
	call := e.AsCall()
	if call.IsMemberFunction() {
		args = append(args, call.Target())
	}
	return call.FunctionName(), append(args, call.Args()...)
}

// is returns a body that holds when e has the wanted value.
func (w *Writer) is(e ast.Expr, want bool) Body {
	if body, ok := w.test(e, want); ok {
		return body
	}
	value := w.value(e)
	if value.Type != Unknown || value.Fields != nil {
		w.failf("a condition must be true or false; compare the value with something")
	}
	return bodyf("%s == %t", value.Rego, want)
}

// test translates the calls whose result is a boolean.
func (w *Writer) test(e ast.Expr, want bool) (body Body, ok bool) {
	if !w.step() {
		return "", true
	}
	switch function, args := operands(e); {
	case function == operators.LogicalNot:
		return w.is(args[0], !want), true
	case function == operators.LogicalAnd, function == operators.LogicalOr:
		left, right := w.is(args[0], want), w.is(args[1], want)
		if (function == operators.LogicalAnd) == want {
			return All(left, right), true
		}
		return w.Any(left, right), true
	case function == operators.Equals, function == operators.NotEquals:
		return w.equal(args[0], args[1], (function == operators.Equals) == want), true
	case orderings[function] != nil:
		return w.ordered(w.value(args[0]), orderings[function][want], w.value(args[1])), true
	case function == operators.In:
		body = bodyf("%s in %s", w.value(args[0]).Rego, w.elements(args[1]))
		if !want {
			body = bodyf("(%s) == false", body)
		}
		return body, true
	case stringTests[function] != "" && len(args) == 2:
		return bodyf("%s == %t", bodyf(stringTests[function], w.value(args[0]).Rego, w.value(args[1]).Rego), want), true
	case function == operators.Has && len(args) == 1 && args[0].Kind() == ast.SelectKind:
		return w.present(args[0], want), true
	case (function == operators.Exists || function == operators.All) && len(args) == 3 && args[1].Kind() == ast.IdentKind:
		return w.quantified(args[0], args[1].AsIdent(), args[2], want, (function == operators.Exists) == want), true
	}
	return "", false
}

func isNull(e ast.Expr) bool { return e.Kind() == ast.LiteralKind && e.AsLiteral() == types.NullValue }

func (w *Writer) equal(left, right ast.Expr, want bool) Body {
	switch {
	case isNull(right):
		return w.present(left, !want)
	case isNull(left):
		return w.present(right, !want)
	case want:
		return bodyf("%s == %s", w.value(left).Rego, w.value(right).Rego)
	default:
		return bodyf("%s != %s", w.value(left).Rego, w.value(right).Rego)
	}
}

// present takes null and missing to be the same, as a database does.
func (w *Writer) present(e ast.Expr, want bool) Body {
	body := bodyf("%s != null", w.value(e).Rego)
	if want {
		return body
	}
	return w.None(body)
}

// ordered compares like with like. Rego alone would rank every string above every number.
func (w *Writer) ordered(left Value, operator string, right Value) Body {
	as := func(test string) (body Body) {
		body = Always
		for _, side := range []Value{left, right} {
			if side.Type == Unknown {
				body = All(body, bodyf("%s(%s)", test, side.Rego))
			}
		}
		return All(body, bodyf("%s %s %s", left.Rego, operator, right.Rego))
	}
	var ways []Body
	if left.mayBe(Int, Double) && right.mayBe(Int, Double) {
		ways = append(ways, as("is_number"))
	}
	if left.mayBe(String) && right.mayBe(String) {
		ways = append(ways, as("is_string"))
	}
	if ways == nil {
		w.failf("only two numbers or two strings can be ordered")
	}
	return w.Any(ways...)
}

// elements returns a list's items or a map's keys.
func (w *Writer) elements(e ast.Expr) string {
	value := w.value(e)
	if value.Type == List {
		return value.Rego
	}
	if value.Type != Unknown {
		w.failf("only a list or a map has elements")
	}
	if e.Kind() == ast.MapKind {
		return "object.keys(" + value.Rego + ")"
	}
	return w.oneOf(
		choice{value.Rego, bodyf("is_array(%s)", value.Rego)},
		choice{"object.keys(" + value.Rego + ")", bodyf("is_object(%s)", value.Rego)},
	).Rego
}

// quantified holds when the predicate has the wanted value for one element, or for all.
func (w *Writer) quantified(collection ast.Expr, variable string, predicate ast.Expr, want, oneIsEnough bool) Body {
	elements, name := w.elements(collection), w.newName()
	w.bound = append(w.bound, binding{variable, name})
	body := w.is(predicate, want)
	if !oneIsEnough {
		body = w.None(body)
	}
	w.bound = w.bound[:len(w.bound)-1]

	found := All(bodyf("some %s in %s", name, elements), body)
	if oneIsEnough {
		return Body(w.rule(found))
	}
	return All(bodyf("count(%s) >= 0", elements), w.None(found))
}
