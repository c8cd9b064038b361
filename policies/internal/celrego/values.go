package celrego

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"

	"github.com/berth/berth/internal/yamlfile"
)

// functions holds the calls that have a like in Rego. Times and durations are nanoseconds.
var functions = map[string]struct {
	arity  int
	format string
	result Type
}{
	"size":           {1, "count(%s)", Int},
	"double":         {1, "to_number(%s)", Double},
	"lowerAscii":     {1, "lower(%s)", String},
	"upperAscii":     {1, "upper(%s)", String},
	"trim":           {1, "trim_space(%s)", String},
	"split":          {2, "split(%s, %s)", List},
	"now":            {0, "time.now_ns()", Int},
	"timestamp":      {1, "time.parse_rfc3339_ns(%s)", Int},
	"duration":       {1, "time.parse_duration_ns(%s)", Int},
	operators.Modulo: {2, "(%s %% %s)", Int},
}

// maxTerm bounds a term, since some operators write their operands twice.
const maxTerm = 64 << 10

// Quote writes a string as Rego and CEL both read it.
func Quote(text string) string {
	quoted, _ := json.Marshal(text) // a string always encodes
	return string(quoted)
}

func (v Value) mayBe(types ...Type) bool { return v.Type == Unknown || slices.Contains(types, v.Type) }

// value returns a term that is undefined where CEL would give an error.
func (w *Writer) value(e ast.Expr) Value {
	if !w.step() {
		return Value{}
	}
	switch e.Kind() {
	case ast.LiteralKind:
		return w.literal(e.AsLiteral())
	case ast.IdentKind:
		for _, b := range slices.Backward(w.bound) {
			if b.cel == e.AsIdent() {
				return Value{Rego: b.rego}
			}
		}
		return w.field(Value{Fields: w.Variables}, e.AsIdent())
	case ast.SelectKind:
		return w.field(w.value(e.AsSelect().Operand()), e.AsSelect().FieldName())
	case ast.ListKind:
		var items []string
		for _, item := range e.AsList().Elements() {
			items = append(items, w.value(item).Rego)
		}
		return Value{Rego: "[" + strings.Join(items, ", ") + "]", Type: List}
	case ast.MapKind:
		var entries []string
		for _, entry := range e.AsMap().Entries() {
			entries = append(entries, w.value(entry.AsMapEntry().Key()).Rego+": "+w.value(entry.AsMapEntry().Value()).Rego)
		}
		return Value{Rego: "{" + strings.Join(entries, ", ") + "}"}
	case ast.CallKind:
		value := w.call(e)
		if len(value.Rego) <= maxTerm {
			return value
		}
		w.failf("the expression is too intricate; split it into several")
	default:
		w.failf("messages are not supported")
	}
	return Value{}
}

func (w *Writer) literal(literal ref.Val) Value {
	switch v := literal.(type) {
	case types.String:
		return Value{Rego: Quote(string(v)), Type: String}
	case types.Int, types.Uint:
		return Value{Rego: fmt.Sprint(v.Value()), Type: Int}
	case types.Double:
		return Value{Rego: fmt.Sprint(v.Value()), Type: Double}
	case types.Bool:
		return Value{Rego: fmt.Sprint(v.Value())}
	case types.Null:
		return Value{Rego: "null"}
	}
	w.failf("bytes are not supported")
	return Value{}
}

func (w *Writer) field(of Value, name string) Value {
	if of.Fields == nil {
		return w.index(of, Quote(name))
	}
	value, known := of.Fields[name]
	if !known {
		names := slices.Sorted(maps.Keys(of.Fields))
		w.failf("%q is not one of %s%s", name, strings.Join(names, ", "), yamlfile.DidYouMean(name, names))
	}
	return value
}

func (w *Writer) index(of Value, key string) Value {
	if !of.mayBe(List) || slices.Contains([]string{"true", "false", "null"}, of.Rego) {
		w.failf("only a list or a map has fields")
	}
	return Value{Rego: of.Rego + "[" + key + "]"}
}

func (w *Writer) call(e ast.Expr) Value {
	if isTrue, ok := w.test(e, true); ok {
		return w.oneOf(choice{"true", isTrue}, choice{"false", w.is(e, false)})
	}
	function, args := operands(e)
	if function == operators.Conditional {
		return w.oneOf(choice{w.value(args[1]).Rego, w.is(args[0], true)}, choice{w.value(args[2]).Rego, w.is(args[0], false)})
	}
	values, terms := make([]Value, len(args)), make([]any, len(args))
	for i, arg := range args {
		values[i] = w.value(arg)
		terms[i] = values[i].Rego
	}
	if like, known := functions[function]; known && like.arity == len(args) {
		return Value{Rego: fmt.Sprintf(like.format, terms...), Type: like.result}
	}
	switch function {
	case operators.Index:
		if name, isName := args[1].AsLiteral().(types.String); isName {
			return w.field(values[0], string(name))
		}
		return w.index(values[0], values[1].Rego)
	case operators.Negate:
		return arithmetic(Value{Rego: "0", Type: Int}, "-", values[0])
	case operators.Subtract:
		return arithmetic(values[0], "-", values[1])
	case operators.Multiply:
		return arithmetic(values[0], "*", values[1])
	case operators.Divide:
		return arithmetic(values[0], "/", values[1])
	case operators.Add:
		return w.add(values[0], values[1])
	}
	w.failf("the function %s with %d operands is not supported; write this rule in Rego", function, len(args))
	return Value{}
}

func arithmetic(left Value, operator string, right Value) Value {
	result := Value{Rego: fmt.Sprintf("(%s %s %s)", left.Rego, operator, right.Rego), Type: Double}
	if left.Type == Int && right.Type == Int {
		result.Type = Int
		if operator == "/" {
			result.Rego = fmt.Sprintf("((%[1]s - (%[1]s %% %[2]s)) / %[2]s)", left.Rego, right.Rego)
		}
	}
	return result
}

// add picks among the three things that + means.
func (w *Writer) add(left, right Value) Value {
	sum := arithmetic(left, "+", right)
	text := Value{Rego: fmt.Sprintf(`concat("", [%s, %s])`, left.Rego, right.Rego), Type: String}
	list := Value{Rego: fmt.Sprintf("array.concat(%s, %s)", left.Rego, right.Rego), Type: List}
	switch max(left.Type, right.Type) {
	case Int, Double:
		return sum
	case String:
		return text
	case List:
		return list
	default:
		return w.oneOf(choice{sum.Rego, Always}, choice{text.Rego, Always}, choice{list.Rego, Always})
	}
}
