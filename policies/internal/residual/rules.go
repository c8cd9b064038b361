package residual

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/berth/berth/internal/filter"
)

// outcome is a value that a rule can have, and when it has it.
type outcome struct {
	value value
	when  filter.Expr
}

// document evaluates a reference to one of the rules that partial evaluation kept.
func (in *interpreter) document(ref ast.Ref, b bindings, next using) filter.Expr {
	for length := len(ref.GroundPrefix()); length > 1; length-- {
		rules, path := in.rules[ref[:length].String()], ref[length:]
		switch {
		case rules == nil:
			continue
		case !rules[0].Head.Ref().IsGround():
			return in.cannot("it uses an object whose keys depend on the resource")
		case rules[0].Head.RuleKind() == ast.SingleValue:
			return in.apply(rules, nil, func(v value) filter.Expr { return in.walk(v, path, b, next) })
		case len(path) == 0:
			return in.cannot("it uses the whole of a set that depends on the resource")
		}
		var ways []filter.Expr
		for _, member := range in.outcomes(rules, nil) {
			ways = append(ways, when(member.when, func() filter.Expr {
				return in.match(path[0], member.value, b, func(b bindings) filter.Expr { return in.walk(member.value, path[1:], b, next) })
			}))
		}
		return filter.Or(ways...)
	}
	return in.cannot("it uses %s, which has an else or is indexed by an attribute", ref.GroundPrefix())
}

// apply evaluates a function, or a rule with one value.
func (in *interpreter) apply(rules []*ast.Rule, args []value, next func(value) filter.Expr) filter.Expr {
	var ways []filter.Expr
	defined := filter.Nothing
	for _, o := range in.outcomes(rules, args) {
		if !filter.And(defined, o.when).Equal(filter.Nothing) {
			// A check would fail where both apply, and so deny.
			return in.cannot("a rule has several values, chosen by the resource's attributes")
		}
		defined = filter.Or(defined, o.when)
		ways = append(ways, when(o.when, func() filter.Expr { return next(o.value) }))
	}
	for _, rule := range rules {
		if rule.Default {
			ways = append(ways, when(filter.Not(defined), func() filter.Expr {
				return in.term(rule.Head.Value, nil, func(v value, _ bindings) filter.Expr { return next(v) })
			}))
		}
	}
	return filter.Or(ways...)
}

// outcomes returns each distinct value or member that the rules can give.
func (in *interpreter) outcomes(rules []*ast.Rule, args []value) (outcomes []outcome) {
	if found, seen := in.documents[rules[0]]; seen {
		return found
	}
	caller := in.at
	for _, rule := range rules {
		if rule.Default || in.err != nil {
			continue
		}
		if rule.Else != nil {
			in.cannot("it uses a rule that has an else")
		}
		// The first run finds the values. Then a run for each finds when it is given.
		var values []value
		condition := in.run(rule, args, func(v value) bool {
			if !slices.ContainsFunc(values, func(seen value) bool { return same(seen, v) }) {
				values = append(values, v)
			}
			return true
		})
		if o, ok := in.postpone(rule); ok {
			outcomes, values = add(outcomes, o), nil
		}
		for _, v := range values {
			if len(values) > 1 {
				condition = in.run(rule, args, func(other value) bool { return same(v, other) })
			}
			outcomes = add(outcomes, outcome{v, condition})
		}
	}
	if in.at = caller; len(args) == 0 && in.err == nil {
		in.documents[rules[0]] = outcomes
	}
	for _, o := range outcomes {
		in.steps += o.when.Size() // or else rules that use each other twice would double it for free
	}
	return outcomes
}

func add(outcomes []outcome, o outcome) []outcome {
	for i := range outcomes {
		if same(outcomes[i].value, o.value) {
			outcomes[i].when = filter.Or(outcomes[i].when, o.when)
			return outcomes
		}
	}
	return append(outcomes, o)
}

func same(a, b value) bool {
	if a, isKnown := a.(known); isKnown {
		b, isKnown := b.(known)
		return isKnown && a.Equal(b.Term)
	}
	return a == b
}

// run returns when a rule gives a value that is wanted.
func (in *interpreter) run(rule *ast.Rule, args []value, wanted func(value) bool) filter.Expr {
	return in.bind(rule.Head.Args, args, nil, func(b bindings) filter.Expr {
		return in.body(rule.Body, b, func(b bindings) filter.Expr {
			return in.term(resultOf(rule), b, func(v value, _ bindings) filter.Expr { return constant(wanted(v)) })
		})
	})
}

func resultOf(rule *ast.Rule) *ast.Term {
	if rule.Head.RuleKind() == ast.MultiValue {
		return rule.Head.Key
	}
	return rule.Head.Value
}

func (in *interpreter) bind(params ast.Args, args []value, b bindings, next then) filter.Expr {
	if len(params) == 0 || len(args) == 0 {
		return next(b)
	}
	return in.match(params[0], args[0], b, func(b bindings) filter.Expr { return in.bind(params[1:], args[1:], b, next) })
}
