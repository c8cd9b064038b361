package celrego

import (
	"slices"

	"cel.dev/cel-go/common/operators"
)

// orderings and stringTests name functions of the library, which take two values and the wanted result.
var (
	orderings   = map[string]string{operators.Less: "less", operators.LessEquals: "at_most", operators.Greater: "greater", operators.GreaterEquals: "at_least"}
	stringTests = map[string]string{"startsWith": "starts_with", "endsWith": "ends_with", "contains": "includes"}
)

// is returns a body that holds when e has the wanted value.
func (w *Writer) is(e *Expr, want bool) Body {
	if !w.step() {
		return Never
	}
	if e.varies {
		if body, ok := w.logic(e, want); ok {
			return body
		}
		if body, ok := w.test(e, want); ok {
			return body
		}
	}
	switch v := w.value(e); {
	case v.rego == "true" || v.rego == "false":
		return when((v.rego == "true") == want)
	case w.reading == OrFails:
		return bodyf("%s.is_or_fails(%s, %t)", Library, v.rego, want)
	case !e.varies || e.kind == list || e.is("size"):
		return Never
	default:
		return bodyf("%s == %t", v.rego, want)
	}
}

// logic translates the calls whose operands are conditions themselves.
func (w *Writer) logic(e *Expr, want bool) (body Body, ok bool) {
	switch args := e.args; {
	case e.is(operators.LogicalNot):
		return w.is(args[0], !want), true
	case e.is(operators.LogicalAnd, operators.LogicalOr):
		left, right := w.is(args[0], want), w.is(args[1], want)
		if e.is(operators.LogicalAnd) == want {
			return All(left, right), true
		}
		return w.Any(left, right), true
	case e.is(operators.Conditional):
		yes, no := w.is(args[0], true), w.is(args[0], false)
		ways := []Body{All(yes, w.is(args[1], want)), All(no, w.is(args[2], want))}
		if w.reading == OrFails {
			ways = append(ways, All(yes, no))
		}
		return w.Any(ways...), true
	case e.is(operators.Exists, operators.All) && len(args) == 3 && args[1].kind == variable:
		return w.quantified(args[0], args[1].text, args[2], want, e.is(operators.Exists) == want)
	case isComparison(e):
		// A filter can follow each branch of a choice that depends on the resource.
		if i := slices.IndexFunc(args, func(arg *Expr) bool { return arg.readsResource && branches(arg) != nil }); i >= 0 {
			choice := branches(args[i])
			with := func(branch *Expr) *Expr {
				return node(call, e.text, slices.Replace(slices.Clone(args), i, i+1, branch)...)
			}
			return w.is(node(call, operators.Conditional, choice[0], with(choice[1]), with(choice[2])), want), true
		}
	}
	return "", false
}

func isComparison(e *Expr) bool {
	return e.is(operators.Equals, operators.NotEquals, operators.In) || e.kind == call && orderings[e.text] != ""
}

// branches returns a condition, and the values when it is true and false, or nil.
func branches(e *Expr) []*Expr {
	switch {
	case e.is(operators.Conditional):
		return e.args
	case isComparison(e) || e.is(operators.LogicalNot, operators.LogicalAnd, operators.LogicalOr, operators.Has, absent):
		return []*Expr{e, node(literal, "true"), node(literal, "false")}
	}
	return nil
}

// test translates the calls that make a condition of values.
func (w *Writer) test(e *Expr, want bool) (body Body, ok bool) {
	switch args := e.args; {
	case e.is(absent):
		v, ok := w.native(args[0])
		return w.holds(bodyf("%s != null", v.rego), !want), ok && !args[0].is("size")
	case e.is(operators.Has) && args[0].args[0].standIn == Object:
		return w.holds(bodyf("_ = %s", w.value(args[0]).rego), want), true
	case e.is(operators.In) && args[1].members != nil && args[0].kind == literal:
		name, _ := args[0].name()
		if body = args[1].members[name]; body == "" {
			body = Never
		}
		return w.holds(body, want), true
	case e.is(operators.Equals, operators.NotEquals) && e.is(operators.Equals) == want && nullAttribute(e) != nil:
		attribute := nullAttribute(e)
		return bodyf("%s.null_at(%s, %s)", Library, attribute.args[0].text, Quote(attribute.text)), true
	case len(args) != 2 || !isComparison(e) && (e.kind != call || stringTests[e.text] == "" || args[0].kind == word):
		return "", false
	}

	left, right, ok := w.operands(e.args[0], e.args[1])
	switch {
	case !ok:
		return "", false
	case e.is(operators.In):
		return w.member(left, right, want), true
	case orderings[e.text] != "":
		return w.compared(orderings[e.text], left, right, want), true
	case stringTests[e.text] != "":
		return w.compared(stringTests[e.text], left, right, want), true
	}
	return w.equal(left, right, e.is(operators.Equals) == want), true
}

// nullAttribute returns the attribute that a comparison has beside null, or nil.
func nullAttribute(comparison *Expr) *Expr {
	if i := slices.IndexFunc(comparison.args, (*Expr).isNull); i >= 0 {
		if other := comparison.args[1-i]; other.kind == selection && other.args[0].kind == input && other.args[0].standIn == Object {
			return other
		}
	}
	return nil
}

// operands returns two terms, if the module is to compare them. It does when it can do
// without the host, and when just one is the resource's, since a filter needs to see that.
func (w *Writer) operands(a, b *Expr) (left, right string, ok bool) {
	l, leftIsNative := w.native(a)
	r, rightIsNative := w.native(b)
	switch {
	case leftIsNative && rightIsNative:
		ok = l.fidelity != rough || r.fidelity != rough
	case leftIsNative && l.fidelity == exact && a.readsResource && !b.readsResource:
		r, ok = w.onHost(b), true
	case rightIsNative && r.fidelity == exact && b.readsResource && !a.readsResource:
		l, ok = w.onHost(a), true
	}
	if a.kind == list || a.is("size") || b.kind == list && b.varies || b.is("size") {
		l.rego = Library + ".dyn(" + l.rego + ")" // or else Rego would find fault with the types
	}
	return l.rego, r.rego, ok
}

// holds is for a body that cannot fail.
func (w *Writer) holds(body Body, want bool) Body {
	if want {
		return body
	}
	return w.None(body)
}

// compared calls the library. Where a failure counts, it asks that the result is not the opposite.
func (w *Writer) compared(function, left, right string, want bool) Body {
	if w.reading != OrFails {
		return bodyf("%s.%s(%s, %s, %t)", Library, function, left, right, want)
	}
	a, b := w.newName(), w.newName()
	return w.Rule(bodyf("%s := %s; %s := %s; not %s.%s(%[1]s, %[3]s, %[7]t)", a, left, b, right, Library, function, !want))
}

func (w *Writer) equal(left, right string, want bool) Body {
	switch {
	case w.reading == OrFails && want:
		return bodyf("%s.equal_or_unlike(%s, %s)", Library, left, right)
	case w.reading == OrFails:
		return bodyf("%s.unequal_or_unlike(%s, %s)", Library, left, right)
	case w.reading == Surely:
		return bodyf("%s.surely_equal(%s, %s, %t)", Library, left, right, want)
	case want:
		return bodyf("%s == %s", left, right)
	default:
		return bodyf("%s != %s", left, right)
	}
}

func (w *Writer) member(item, collection string, want bool) Body {
	switch {
	case w.reading == OrFails:
		return bodyf("%s.in_or_fails(%s, %s, %t)", Library, item, collection, want)
	case w.reading == Surely && !want:
		return bodyf("%s.surely_not_in(%s, %s)", Library, item, collection)
	default:
		return bodyf("(%s in %s.elements(%s)) == %t", item, Library, collection, want)
	}
}

// quantified holds when the predicate has the wanted value for one element, or for all.
func (w *Writer) quantified(collection *Expr, variable string, predicate *Expr, want, oneIsEnough bool) (body Body, ok bool) {
	of, isNative := w.native(collection)
	if !isNative {
		if !predicate.readsResource {
			return "", false // no filter needs to see it, and one call to the host does it all
		}
		of = w.onHost(collection)
	}
	helpers, lostOuterType := len(w.helpers), w.lostType
	w.bound, w.lostType = append(w.bound, value{variable, of.fidelity}), false
	body = w.holds(w.is(predicate, want), oneIsEnough)
	w.bound = w.bound[:len(w.bound)-1]
	lostType := w.lostType
	if w.lostType = lostOuterType; lostType {
		w.helpers = w.helpers[:helpers]
		return "", false
	}

	elements := Library + ".elements(" + of.rego + ")"
	body = w.Rule(All(bodyf("some %s in %s", variable, elements), body))
	if !oneIsEnough {
		body = All(bodyf("_ = %s", elements), w.None(body))
	}
	if w.reading == OrFails {
		body = w.Any(body, bodyf("%s.has_no_elements(%s)", Library, of.rego))
	}
	return body, true
}
