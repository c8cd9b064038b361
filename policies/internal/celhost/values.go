package celhost

import (
	"encoding/json"
	"math"
	"strconv"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
	"github.com/open-policy-agent/opa/v1/ast"
)

// opaque stands for a value that JSON lacks, such as a timestamp. It is a set,
// so it equals no attribute and can be ordered against none, which holds in CEL too.
var opaque = ast.SetTerm()

// maxExact is the largest of the run of integers that a double holds exactly.
const maxExact = 1 << 53

func (d Dialect) toCEL(term *ast.Term) ref.Val {
	switch v := term.Value.(type) {
	case ast.Null:
		return types.NullValue
	case ast.Boolean:
		return types.Bool(v)
	case ast.String:
		return types.String(v)
	case ast.Number:
		if n, err := strconv.ParseInt(string(v), 10, 64); err == nil && d != Cerbos && (n > maxExact || n < -maxExact) {
			return types.Int(n)
		}
		f, _ := strconv.ParseFloat(string(v), 64) // out of range, it is infinite
		return types.Double(f)
	case *ast.Array:
		items := make([]ref.Val, v.Len())
		for i := range items {
			items[i] = d.toCEL(v.Elem(i))
		}
		return types.NewRefValList(types.DefaultTypeAdapter, items)
	case ast.Object:
		entries := make(map[ref.Val]ref.Val, v.Len())
		v.Foreach(func(key, value *ast.Term) {
			if name, isName := key.Value.(ast.String); isName {
				entries[types.String(name)] = d.toCEL(value)
			}
		})
		return types.NewRefValMap(types.DefaultTypeAdapter, entries)
	}
	return types.NewErr("an operand has failed")
}

func (d Dialect) toRego(value ref.Val) *ast.Term {
	switch v := value.(type) {
	case types.Null:
		return ast.NullTerm()
	case types.Bool:
		return ast.BooleanTerm(bool(v))
	case types.String:
		return ast.StringTerm(string(v))
	case types.Double:
		return double(float64(v))
	case types.Int:
		if d == Cerbos { // it will meet a double, and CEL would make it one
			return double(float64(v))
		}
		return ast.NumberTerm(json.Number(strconv.FormatInt(int64(v), 10)))
	case types.Uint:
		if d == Cerbos {
			return double(float64(v))
		}
		return ast.UIntNumberTerm(uint64(v))
	case traits.Lister:
		var items []*ast.Term
		for item := range elements(v) {
			items = append(items, d.toRego(item))
		}
		return ast.ArrayTerm(items...)
	case traits.Mapper:
		object := ast.NewObject()
		for key := range elements(v) {
			object.Insert(d.toRego(key), d.toRego(v.Get(key)))
		}
		return ast.NewTerm(object)
	}
	return opaque
}

func double(f float64) *ast.Term {
	switch {
	case math.IsNaN(f):
		return ast.SetTerm(ast.StringTerm("NaN"))
	case math.IsInf(f, 1):
		return ast.NumberTerm("1e999")
	case math.IsInf(f, -1):
		return ast.NumberTerm("-1e999")
	case f == 0:
		return ast.NumberTerm("0")
	}
	text, _ := json.Marshal(f) // a finite number always encodes
	return ast.NumberTerm(json.Number(text))
}

// elements ranges over a list's items or a map's keys.
func elements(of traits.Iterable) func(func(ref.Val) bool) {
	return func(yield func(ref.Val) bool) {
		for it := of.Iterator(); it.HasNext() == types.True && yield(it.Next()); {
		}
	}
}
