package residual

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/berth/berth/internal/filter"
)

// value is one of the types below.
type value interface{ isValue() }

type (
	// known does not depend on the resource.
	known struct{ *ast.Term }
	// field is an attribute that is present.
	field string
	// container is an object with unknown parts.
	container int
	// opaque is defined and is not false, but nothing more can be said of it.
	opaque struct{}
)

const (
	wholeInput container = iota
	wholeResource
	allAttributes
)

func (known) isValue()     {}
func (field) isValue()     {}
func (container) isValue() {}
func (opaque) isValue()    {}

func (in *interpreter) term(term *ast.Term, b bindings, next using) filter.Expr {
	switch t := term.Value.(type) {
	case ast.Var:
		if v, bound := b[t]; bound {
			return next(v, b)
		}
		if term.Equal(ast.InputRootDocument) {
			return next(wholeInput, b)
		}
		return in.cannot("it ranges over the resource's attributes")
	case ast.Ref:
		if t[0].Equal(ast.DefaultRootDocument) {
			return in.document(t, b, next)
		}
		return in.term(t[0], b, func(v value, b bindings) filter.Expr { return in.walk(v, t[1:], b, next) })
	case ast.Call:
		return in.call(t[0].Value.(ast.Ref), t[1:], b, next)
	case *ast.Array:
		var items []*ast.Term
		t.Foreach(func(item *ast.Term) { items = append(items, item) })
		return in.composite(items, b, ast.ArrayTerm, next)
	case ast.Set:
		return in.composite(t.Slice(), b, ast.SetTerm, next)
	case ast.Object:
		var items []*ast.Term
		t.Foreach(func(key, item *ast.Term) { items = append(items, key, item) })
		return in.composite(items, b, objectOf, next)
	case ast.Null, ast.Boolean, ast.Number, ast.String:
		return next(known{term}, b)
	}
	return in.cannot("it builds a value from the resource's attributes")
}

func objectOf(keysAndValues ...*ast.Term) *ast.Term {
	object := ast.NewObject()
	for pair := range slices.Chunk(keysAndValues, 2) {
		object.Insert(pair[0], pair[1])
	}
	return ast.NewTerm(object)
}

func (in *interpreter) composite(items []*ast.Term, b bindings, build func(...*ast.Term) *ast.Term, next using) filter.Expr {
	return in.terms(items, nil, b, func(values []value, b bindings) filter.Expr {
		if terms, ok := allKnown(values); ok {
			return next(known{build(terms...)}, b)
		}
		return next(opaque{}, b)
	})
}

// terms evaluates the pending terms in turn.
func (in *interpreter) terms(pending []*ast.Term, done []value, b bindings, next func([]value, bindings) filter.Expr) filter.Expr {
	for done = slices.Clip(done); len(pending) > 0 && ast.IsConstant(pending[0].Value); pending = pending[1:] {
		done = append(done, known{pending[0]})
	}
	if len(pending) == 0 {
		return next(done, b)
	}
	return in.term(pending[0], b, func(v value, b bindings) filter.Expr {
		return in.terms(pending[1:], append(slices.Clip(done), v), b, next)
	})
}

func allKnown(values []value) (terms []*ast.Term, ok bool) {
	for _, v := range values {
		k, isKnown := v.(known)
		if !isKnown {
			return nil, false
		}
		terms = append(terms, k.Term)
	}
	return terms, true
}

// walk follows a path into a value.
func (in *interpreter) walk(v value, path ast.Ref, b bindings, next using) filter.Expr {
	if len(path) == 0 {
		return next(v, b)
	}
	deeper := func(v value, b bindings) filter.Expr { return in.walk(v, path[1:], b, next) }
	switch v := v.(type) {
	case known:
		var ways []filter.Expr
		eachMember(v.Term, func(key, member *ast.Term) {
			ways = append(ways, in.match(path[0], known{key}, b, func(b bindings) filter.Expr { return deeper(known{member}, b) }))
		})
		return filter.Or(ways...)
	case container:
		return in.term(path[0], b, func(key value, b bindings) filter.Expr { return in.member(v, key, b, deeper) })
	default:
		return in.cannot("it looks inside an attribute")
	}
}

func eachMember(collection *ast.Term, visit func(key, member *ast.Term)) {
	switch c := collection.Value.(type) {
	case *ast.Array:
		for i := range c.Len() {
			visit(ast.IntNumberTerm(i), c.Elem(i))
		}
	case ast.Set:
		c.Foreach(func(member *ast.Term) { visit(member, member) })
	case ast.Object:
		c.Foreach(visit)
	}
}

func (in *interpreter) member(of container, key value, b bindings, next using) filter.Expr {
	k, isKnown := key.(known)
	if !isKnown {
		return in.cannot("it chooses an attribute by the value of another")
	}
	name, isName := k.Value.(ast.String)
	var given *ast.Term
	switch {
	case !isName:
	case of == allAttributes, of == wholeResource && name == "id":
		if !filter.Nameable(string(name)) {
			return in.cannot("a filter cannot name the attribute %s", name)
		}
		return when(filter.Present(string(name)), func() filter.Expr { return next(field(name), b) })
	case of == wholeResource && name == "attr":
		return next(allAttributes, b)
	case of == wholeResource:
		given = in.input.Get(ast.StringTerm("resource")).Get(k.Term)
	case name == "resource":
		return next(wholeResource, b)
	default:
		given = in.input.Get(k.Term)
	}
	if given == nil {
		return filter.Nothing
	}
	return next(known{given}, b)
}
