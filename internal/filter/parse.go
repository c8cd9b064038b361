package filter

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
)

// Limits on a filter that is read.
const (
	maxSize  = 1 << 20
	maxDepth = 64
)

// Parse reads a filter's JSON form. Several members of one object must all hold.
func Parse(text []byte) (Expr, error) {
	if len(text) > maxSize {
		return Nothing, fmt.Errorf("the filter is larger than %d MiB", maxSize>>20)
	}
	return parse(text, maxDepth)
}

func parse(text []byte, depth int) (Expr, error) {
	if depth == 0 {
		return Nothing, fmt.Errorf("the filter is nested more than %d deep", maxDepth)
	}
	return allMembers(text, func(name string, value []byte) (Expr, error) {
		switch op := Op(name); op {
		case opNot:
			operand, err := parse(value, depth-1)
			return Not(operand), err
		case opAnd, opOr:
			operands, err := list(value, func(item []byte) (Expr, error) { return parse(item, depth-1) })
			if op == opAnd {
				return And(operands...), err
			}
			return Or(operands...), err
		}
		tests, err := allMembers(value, func(op string, operand []byte) (Expr, error) { return comparison(name, Op(op), operand) })
		if err == nil && (!Nameable(name) || tests.Equal(Everything)) {
			err = fmt.Errorf("%q is not an attribute with an operator", name)
		}
		return tests, err
	})
}

func comparison(field string, op Op, operand []byte) (Expr, error) {
	switch {
	case op == In:
		values, err := list(operand, scalar)
		return Compare(field, op, values...), err
	case op == Ne && Value(operand) == null:
		return Present(field), nil
	case sqlOperators[op] != "":
		value, err := scalar(operand)
		return Compare(field, op, value), err
	}
	return Nothing, fmt.Errorf("%q is not an operator", op)
}

func scalar(text []byte) (Value, error) {
	if first := text[0]; first == '{' || first == '[' || first == 'n' {
		return null, errors.New("an attribute can be compared only with a string, a number or a boolean")
	}
	return Value(text), nil
}

func allMembers(text []byte, read func(name string, value []byte) (Expr, error)) (Expr, error) {
	var members map[string]json.RawMessage
	if json.Unmarshal(text, &members) != nil || members == nil {
		return Nothing, errors.New("a filter must be a JSON object")
	}
	var operands []Expr
	for _, name := range slices.Sorted(maps.Keys(members)) {
		operand, err := read(name, members[name])
		if err != nil {
			return Nothing, err
		}
		operands = append(operands, operand)
	}
	return And(operands...), nil
}

func list[T any](text []byte, read func([]byte) (T, error)) ([]T, error) {
	var items []json.RawMessage
	if json.Unmarshal(text, &items) != nil || items == nil {
		return nil, errors.New("and, or and in take a list")
	}
	values := make([]T, len(items))
	for i, item := range items {
		var err error
		if values[i], err = read(item); err != nil {
			return nil, err
		}
	}
	return values, nil
}
