// Package filter is the condition on a resource's attributes that says which
// resources a principal may reach, with its JSON and SQL forms.
//
// The logic has two values. A comparison with an attribute that is missing or
// null is false, and so its negation is true.
package filter

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"
)

// Op is an operator, named as in JSON.
type Op string

// The operators.
const (
	Eq  Op = "eq"
	Ne  Op = "ne"
	Lt  Op = "lt"
	Lte Op = "lte"
	Gt  Op = "gt"
	Gte Op = "gte"
	In  Op = "in"

	opAnd Op = "and"
	opOr  Op = "or"
	opNot Op = "not"
)

// Value is a JSON string, number or boolean, as written.
type Value string

const null Value = "null"

// Expr is a filter. Build it with the functions of this package, which simplify as they go.
type Expr struct {
	Op Op
	// Field and Values belong to a comparison. Only In has other than one value.
	Field  string
	Values []Value
	// Operands belong to and, or and not.
	Operands []Expr
}

// Everything and Nothing are the filters that hold always and never.
var (
	Everything = Expr{Op: opAnd}
	Nothing    = Expr{Op: opOr}
)

// Compare returns a comparison of an attribute.
func Compare(field string, op Op, values ...Value) Expr {
	if len(values) == 0 {
		return Nothing
	}
	return Expr{Op: op, Field: field, Values: values}
}

// Present holds when the attribute is neither missing nor null.
func Present(field string) Expr { return Compare(field, Ne, null) }

// Not holds when e does not.
func Not(e Expr) Expr {
	switch {
	case e.Equal(Everything):
		return Nothing
	case e.Equal(Nothing):
		return Everything
	case e.Op == opNot:
		return e.Operands[0]
	}
	return Expr{Op: opNot, Operands: []Expr{e}}
}

// And holds when all of its operands do.
func And(operands ...Expr) Expr { return combine(opAnd, Nothing, operands) }

// Or holds when one of its operands does.
func Or(operands ...Expr) Expr { return combine(opOr, Everything, operands) }

func combine(op Op, decisive Expr, operands []Expr) Expr {
	var kept []Expr
	seen := map[string]bool{}
	for _, operand := range operands {
		parts := []Expr{operand}
		if operand.Op == op {
			parts = operand.Operands
		}
		for _, part := range parts {
			if part.Equal(decisive) || seen[Not(part).key()] {
				return decisive
			}
			if key := part.key(); !seen[key] {
				seen[key], kept = true, append(kept, part)
			}
		}
	}
	// A or (A and B) is A, and so is A and (A or B).
	kept = slices.DeleteFunc(kept, func(e Expr) bool {
		return e.Op == decisive.Op && slices.ContainsFunc(e.Operands, func(part Expr) bool { return seen[part.key()] })
	})
	if op == opAnd {
		kept = slices.DeleteFunc(slices.Clone(kept), func(e Expr) bool {
			return e.isPresence() && slices.ContainsFunc(kept, func(other Expr) bool {
				return !other.isPresence() && other.needs(e.Field)
			})
		})
	}
	if len(kept) == 1 {
		return kept[0]
	}
	return Expr{Op: op, Operands: kept}
}

func (e Expr) isPresence() bool { return e.Op == Ne && e.Values[0] == null }

// needs reports whether e can hold only if the field is present.
func (e Expr) needs(field string) bool {
	needsIt := func(operand Expr) bool { return operand.needs(field) }
	switch e.Op {
	case opAnd:
		return slices.ContainsFunc(e.Operands, needsIt)
	case opOr:
		return !slices.ContainsFunc(e.Operands, func(operand Expr) bool { return !needsIt(operand) })
	case opNot:
		return false
	default:
		return e.Field == field
	}
}

// Equal reports whether two filters are written the same.
func (e Expr) Equal(other Expr) bool {
	return e.Op == other.Op && e.Field == other.Field && slices.Equal(e.Values, other.Values) &&
		slices.EqualFunc(e.Operands, other.Operands, Expr.Equal)
}

// key is the same for filters that are Equal, and for no others.
func (e Expr) key() string { return string(e.appendKey(nil)) }

func (e Expr) appendKey(key []byte) []byte {
	key = strconv.AppendQuote(append(key, e.Op...), e.Field)
	for _, value := range e.Values {
		key = append(append(key, value...), ',')
	}
	for _, operand := range e.Operands {
		key = operand.appendKey(key)
	}
	return append(key, ';')
}

// Size counts the operators.
func (e Expr) Size() int {
	size := 1
	for _, operand := range e.Operands {
		size += operand.Size()
	}
	return size
}

// Nameable reports whether a filter can refer to an attribute of this name.
func Nameable(field string) bool {
	return field != "" && !slices.Contains([]Op{opAnd, opOr, opNot}, Op(field)) && !strings.ContainsRune(field, 0)
}

// MarshalJSON writes {"authorId":{"eq":"u1"}}, {"and":[…]}, {"or":[…]} or {"not":{…}}.
func (e Expr) MarshalJSON() ([]byte, error) {
	switch {
	case e.Equal(Everything):
		return []byte("{}"), nil
	case e.Op == opAnd, e.Op == opOr:
		return json.Marshal(map[Op][]Expr{e.Op: append([]Expr{}, e.Operands...)})
	case e.Op == opNot:
		return json.Marshal(map[Op]Expr{e.Op: e.Operands[0]})
	case e.Op == In:
		return json.Marshal(map[string]map[Op][]Value{e.Field: {e.Op: e.Values}})
	default:
		return json.Marshal(map[string]map[Op]Value{e.Field: {e.Op: e.Values[0]}})
	}
}

// MarshalJSON returns the value as it is.
func (v Value) MarshalJSON() ([]byte, error) { return []byte(v), nil }
