package celrego

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"

	"github.com/berth/berth/internal/yamlfile"
	"github.com/berth/berth/policies/internal/celhost"
)

// words are the names that CEL itself has: types, and namespaces of functions.
var words = strings.Fields(`bool bytes double int list map null_type optional_type string type uint google net
	base64 cel ip json lists math optional regex sets strings`)

// macros holds the most variables that each macro binds.
var macros = map[string]int{
	"all": 2, "exists": 2, "exists_one": 2, "existsOne": 2, "transformList": 2, "transformMap": 2, "transformMapEntry": 2,
	"filter": 1, "map": 1, "sortBy": 1, "optMap": 1, "optFlatMap": 1, "bind": 1,
}

// methods says which of these functions CEL calls as methods. Berth's own forms take each either way.
var methods = map[string]bool{
	"startsWith": true, "endsWith": true, "contains": true, "lowerAscii": true, "upperAscii": true, "trim": true, "split": true,
	"exists": true, "all": true, "double": false, "timestamp": false, "duration": false,
}

// resolver keeps its first error.
type resolver struct {
	*Writer
	names Names
	scope []binding
	err   error
}

type binding struct {
	name     string
	variable *Expr
}

func (r *resolver) fail(err error) *Expr {
	if r.err == nil {
		r.err = err
	}
	return null
}

// value is resolve for a place where a record needs to have a value.
func (r *resolver) value(e ast.Expr) *Expr {
	resolved := r.resolve(e)
	switch {
	case resolved.kind == input && resolved.text == "":
		return r.fail(fmt.Errorf("only a field of this can be used, one of %s", strings.Join(slices.Sorted(maps.Keys(resolved.fields)), ", ")))
	case resolved.size > maxSize:
		return r.fail(errTooIntricate)
	}
	return resolved
}

func (r *resolver) resolve(e ast.Expr) *Expr {
	switch e.Kind() {
	case ast.LiteralKind:
		return node(literal, literalCEL(e.AsLiteral()))
	case ast.IdentKind:
		for _, b := range slices.Backward(r.scope) {
			if b.name == e.AsIdent() {
				return b.variable
			}
		}
		if slices.Contains(words, e.AsIdent()) {
			return node(word, e.AsIdent())
		}
		return r.lookUp(r.names, e.AsIdent())
	case ast.SelectKind:
		of, name := r.resolve(e.AsSelect().Operand()), e.AsSelect().FieldName()
		if of.fields != nil {
			return r.lookUp(of.fields, name)
		}
		return node(selection, name, of)
	case ast.ListKind:
		var items []*Expr
		for i, item := range e.AsList().Elements() {
			items = append(items, marked(r.value(item), e.AsList().IsOptional(int32(i))))
		}
		return node(list, "", items...)
	case ast.MapKind:
		var parts []*Expr
		for _, entry := range e.AsMap().Entries() {
			pair := entry.AsMapEntry()
			parts = append(parts, marked(r.value(pair.Key()), pair.IsOptional()), r.value(pair.Value()))
		}
		return node(mapping, "", parts...)
	case ast.CallKind:
		return r.call(e.AsCall())
	}
	return r.fail(errors.New("messages are not supported"))
}

func marked(e *Expr, isOptional bool) *Expr {
	if isOptional {
		return node(optional, "", e)
	}
	return e
}

func literalCEL(value ref.Val) string {
	switch v := value.(type) {
	case types.String:
		return strconv.Quote(string(v))
	case types.Bytes:
		var text strings.Builder
		for _, b := range v {
			fmt.Fprintf(&text, `\x%02x`, b)
		}
		return `b"` + text.String() + `"`
	case types.Int:
		return fmt.Sprintf("(%d)", v)
	case types.Uint:
		return fmt.Sprintf("(%du)", v)
	case types.Double:
		return "(" + strconv.FormatFloat(float64(v), 'e', -1, 64) + ")"
	case types.Bool:
		return strconv.FormatBool(bool(v))
	}
	return null.text
}

func (r *resolver) lookUp(names Names, name string) *Expr {
	if names[name] == nil {
		known := slices.Sorted(maps.Keys(names))
		if len(known) == 0 {
			return r.fail(fmt.Errorf("%q is not defined", name))
		}
		return r.fail(fmt.Errorf("%q is not one of %s%s", name, strings.Join(known, ", "), yamlfile.DidYouMean(name, known)))
	}
	e, err := names[name]()
	if err != nil {
		return r.fail(err)
	}
	return e
}

func (r *resolver) call(c ast.CallExpr) *Expr {
	function, operands := c.FunctionName(), c.Args()
	switch {
	case function == operators.Has && !c.IsMemberFunction() && len(operands) == 1 && operands[0].Kind() == ast.SelectKind:
		return r.has(operands[0].AsSelect())
	case function == operators.Has:
		return r.fail(errors.New("has takes a field, as in has(R.attr.owner)"))
	case function == operators.Index:
		of, key := r.resolve(operands[0]), r.value(operands[1])
		if name, isName := key.name(); isName && of.fields != nil {
			return r.lookUp(of.fields, name)
		}
		if of.kind == input && of.text == "" {
			return r.fail(errors.New("the name in brackets must be a literal here"))
		}
		return node(call, function, of, key)
	}

	isMethod := c.IsMemberFunction()
	if isMethod {
		operands = slices.Concat([]ast.Expr{c.Target()}, operands)
	}
	if should, eitherWay := methods[function]; eitherWay && r.Dialect != celhost.Cerbos && len(operands) > 0 {
		isMethod = should
	}
	var args []*Expr
	if isMethod {
		args, operands = append(args, r.value(operands[0])), operands[1:]
		defer func(outer []binding) { r.scope = outer }(r.scope)
	}
	var bound []binding
	for i, operand := range operands {
		if isMethod && i < min(macros[function], len(operands)-1) && operand.Kind() == ast.IdentKind {
			bound = append(bound, binding{operand.AsIdent(), node(variable, r.newName())})
			args = append(args, bound[len(bound)-1].variable)
			continue
		}
		if function != "bind" || i == len(operands)-1 { // cel.bind's value does not see its variable
			r.scope, bound = slices.Concat(r.scope, bound), nil
		}
		args = append(args, r.value(operand))
	}
	e := node(call, function, args...)
	e.method = isMethod
	if r.Dialect != celhost.Cerbos && e.is(operators.Equals, operators.NotEquals) {
		return nullAsAbsent(e)
	}
	return e
}

// nullAsAbsent takes null and missing to be the same, as a database does.
func nullAsAbsent(comparison *Expr) *Expr {
	i := slices.IndexFunc(comparison.args, (*Expr).isNull)
	if i < 0 {
		return comparison
	}
	isAbsent := node(call, absent, comparison.args[1-i])
	if comparison.is(operators.Equals) {
		return isAbsent
	}
	return node(call, operators.LogicalNot, isAbsent)
}

func (r *resolver) has(s ast.SelectExpr) *Expr {
	of, name := r.resolve(s.Operand()), s.FieldName()
	field := node(selection, name, of)
	if of.fields != nil {
		field = r.lookUp(of.fields, name)
	}
	switch {
	case r.Dialect != celhost.Cerbos:
		return node(call, operators.LogicalNot, node(call, absent, field))
	case of.fields == nil:
		return node(call, operators.Has, field)
	case field.fields != nil:
		return node(literal, "true")
	case field.standIn != Dynamic: // a field of Cerbos's request is there if it is not empty
		return node(call, operators.Greater, node(call, "size", field), node(literal, "(0)"))
	}
	return r.fail(errors.New("has is not supported on a variable or a constant"))
}
