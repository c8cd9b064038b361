package regoenv

import (
	"math"
	"strconv"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
)

// size is that of a value when written out. One that holds another twice counts it twice.
type size struct {
	values, text float64
	depth        int
	// steps is for arithmetic on its numbers, which takes the square of their digits.
	steps float64
}

func (s size) bytes() float64 { return s.values*ValueBytes + s.text }

// scale adds up values, and stops at the limits.
type scale struct {
	size
	err error
	// ledger, if set, remembers large values. known is the part of the size that came from there.
	ledger *ledger
	known  size
}

func sizeOf(term *ast.Term) size {
	var s scale
	s.add(term.Value, 1)
	return s.size
}

func (s *scale) add(value ast.Value, depth int) {
	switch {
	case s.err != nil:
		return
	case depth > MaxDepth:
		s.err = ErrTooDeep
		return
	case s.bytes() > MaxBytes:
		s.err = ErrTooLarge
		return
	}
	s.values, s.depth = s.values+1, max(s.depth, depth)
	switch v := value.(type) {
	case ast.String:
		s.text += float64(len(v))
	case ast.Number:
		n := digits(string(v))
		s.text, s.steps = s.text+float64(len(v)), s.steps+squareIfLong(n)
	case *ast.Array, ast.Set, ast.Object:
		if s.ledger != nil {
			s.ledger.weigh(s, value, depth)
		} else {
			s.addMembers(value, depth)
		}
	}
}

func (s *scale) addMembers(container ast.Value, depth int) {
	switch v := container.(type) {
	case *ast.Array:
		for i := range v.Len() {
			s.add(v.Elem(i).Value, depth+1)
		}
	case ast.Set:
		for _, member := range v.Slice() {
			s.add(member.Value, depth+1)
		}
	case ast.Object:
		inner := *s // so that only objects cost an allocation
		v.Foreach(func(key, member *ast.Term) {
			before := inner.size
			if inner.add(key.Value, depth+1); inner.values > before.values+1 {
				// In JSON such a key is itself JSON in a string, so its escapes double at each level.
				inner.text += inner.text - before.text + inner.values - before.values
			}
			inner.add(member.Value, depth+1)
		})
		*s = inner
	}
}

func squareIfLong(digits float64) float64 {
	if digits <= 40 {
		return 0
	}
	return digits * digits
}

// digits is the length of a number when written without an exponent.
func digits(number string) float64 {
	at := strings.IndexAny(number, "eEpP")
	if at < 0 {
		return float64(len(number))
	}
	exponent := strings.TrimLeft(number[at+1:], "+-")
	if end := strings.IndexFunc(exponent, func(r rune) bool { return r != '_' && (r < '0' || r > '9') }); end >= 0 {
		exponent = exponent[:end]
	}
	zeros, _ := strconv.ParseFloat(strings.ReplaceAll(exponent, "_", ""), 64) // infinite if it is too large
	return float64(len(number)) + zeros
}

// The functions below read an operand, and give nothing for one of another type.

func text(term *ast.Term) string {
	s, _ := term.Value.(ast.String)
	return string(s)
}

func length(term *ast.Term) float64 { return float64(len(text(term))) }

func magnitude(term *ast.Term) float64 {
	n, _ := term.Value.(ast.Number)
	f, _ := strconv.ParseFloat(string(n), 64)
	return math.Abs(f)
}

// members returns those of an array or a set, or the keys of an object.
func members(term *ast.Term) (found []*ast.Term) {
	switch v := term.Value.(type) {
	case *ast.Array:
		v.Foreach(func(member *ast.Term) { found = append(found, member) })
	case ast.Set:
		return v.Slice()
	case ast.Object:
		return v.Keys()
	}
	return found
}

func member(object *ast.Term, key string) *ast.Term {
	if found := object.Get(ast.StringTerm(key)); found != nil {
		return found
	}
	return ast.NullTerm()
}
