// Package residual turns what partial evaluation leaves of a policy into a filter.
//
// The evaluation must use shallow inlining. Otherwise OPA folds `x := input.a;
// not x > 1`, which needs a, and `not a_is_big`, which does not, into one form.
// What is left is still Rego, so this package is a small interpreter: in place
// of true or false, each step gives the condition on the resource under which
// it succeeds. Whatever it does not know is an error.
package residual

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/rego"

	"github.com/berth/berth/internal/filter"
	"github.com/berth/berth/policies/internal/celrego"
)

// Unknowns are the parts of the input that a filter ranges over.
var Unknowns = []string{"input.resource.id", "input.resource.attr"}

const maxSteps = 50_000

// Error says which expression no filter can express.
type Error struct {
	Location *ast.Location
	Reason   string
}

func (e *Error) Error() string { return e.Reason }

// bindings holds variables. It is copied, never changed.
type bindings map[ast.Var]value

func (b bindings) with(name ast.Var, v value) bindings {
	extended := make(bindings, len(b)+1)
	maps.Copy(extended, b)
	extended[name] = v
	return extended
}

// then and using are the rest of an evaluation.
type (
	then  func(bindings) filter.Expr
	using func(value, bindings) filter.Expr
)

type interpreter struct {
	ctx        context.Context
	input      *ast.Term
	rules      map[string][]*ast.Rule // by path
	translated func(*ast.Location) bool

	documents map[*ast.Rule][]outcome // those worked out so far, by their first rule

	postponed []*Error

	at    *ast.Location
	steps int
	err   error
}

// Filter returns the condition under which one of the queries holds. The input
// is the one that they were evaluated with. translated tells the expressions
// that came from CEL.
func Filter(ctx context.Context, partial *rego.PartialQueries, input ast.Value, translated func(*ast.Location) bool) (filter.Expr, error) {
	in := &interpreter{ctx: ctx, translated: translated, input: ast.NewTerm(input), rules: map[string][]*ast.Rule{}, documents: map[*ast.Rule][]outcome{}}
	for _, module := range partial.Support {
		for _, rule := range module.Rules {
			path := module.Package.Path.Extend(rule.Head.Ref().GroundPrefix()).String()
			in.rules[path] = append(in.rules[path], rule)
		}
	}
	result := filter.Nothing
	for _, query := range partial.Queries {
		result = filter.Or(result, in.body(query, nil, succeed))
	}
	if err := cmp.Or(in.err, in.remaining(result)); err != nil {
		return filter.Nothing, err
	}
	return result, nil
}

func succeed(bindings) filter.Expr { return filter.Everything }

func (in *interpreter) cannot(format string, args ...any) filter.Expr {
	if in.err == nil {
		in.err = &Error{in.at, fmt.Sprintf(format, args...)}
	}
	return filter.Nothing
}

// when goes on under a condition.
func when(condition filter.Expr, rest func() filter.Expr) filter.Expr {
	if condition.Equal(filter.Nothing) {
		return condition
	}
	return filter.And(condition, rest())
}

func (in *interpreter) body(body ast.Body, b bindings, next then) filter.Expr {
	if in.steps++; in.steps > maxSteps && in.err == nil {
		in.err = errors.New("the filter would be too large")
	}
	if in.err == nil {
		in.err = in.ctx.Err()
	}
	switch {
	case in.err != nil:
		return filter.Nothing
	case len(body) == 0:
		return next(b)
	}
	rest := func(b bindings) filter.Expr { return in.body(body[1:], b, next) }
	if body[0].Negated {
		return when(filter.Not(in.expression(body[0], b, succeed)), func() filter.Expr { return rest(b) })
	}
	return in.expression(body[0], b, rest)
}

func (in *interpreter) expression(e *ast.Expr, b bindings, next then) filter.Expr {
	if e.Location != nil && e.Location.File != "<"+celrego.Library+">" { // an error there belongs to the caller
		in.at = e.Location
	}
	if len(e.With) > 0 {
		return in.cannot("it uses with")
	}
	holds := func(v value, b bindings) filter.Expr {
		return when(in.truthy(v), func() filter.Expr { return next(b) })
	}
	switch terms := e.Terms.(type) {
	case *ast.Term:
		return in.term(terms, b, holds)
	case *ast.Not:
		return when(filter.Not(in.body(terms.Body, b, succeed)), func() filter.Expr { return next(b) })
	case []*ast.Term:
		if e.IsEquality() {
			return in.unify(terms[1], terms[2], b, next)
		}
		operator, args := e.Operator(), e.Operands()
		if last := len(args) - 1; last == in.arity(operator) {
			return in.call(operator, args[:last], b, func(result value, b bindings) filter.Expr {
				return in.match(args[last], result, b, next)
			})
		}
		return in.call(operator, args, b, holds)
	}
	return in.cannot("it ranges over the resource's attributes")
}

func (in *interpreter) unify(left, right *ast.Term, b bindings, next then) filter.Expr {
	if _, unbound := b.unbound(right); unbound {
		left, right = right, left
	}
	return in.term(right, b, func(v value, b bindings) filter.Expr { return in.match(left, v, b, next) })
}

// match binds a free variable to v, or else compares.
func (in *interpreter) match(pattern *ast.Term, v value, b bindings, next then) filter.Expr {
	if name, unbound := b.unbound(pattern); unbound {
		return next(b.with(name, v))
	}
	return in.term(pattern, b, func(other value, b bindings) filter.Expr {
		return when(in.compare(other, filter.Eq, v), func() filter.Expr { return next(b) })
	})
}

func (b bindings) unbound(term *ast.Term) (ast.Var, bool) {
	name, isVar := term.Value.(ast.Var)
	_, bound := b[name]
	return name, isVar && !bound && !ast.RootDocumentNames.Contains(term)
}
