package celrego

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"cel.dev/cel-go/common/operators"
)

// Expr is an expression whose names are resolved. It is never changed, so others may share it.
type Expr struct {
	kind kind
	// text is a literal's or a word's CEL, an input's Rego, or the name of a variable, field or function.
	text string
	// args are a call's operands with its receiver first, a list's items, a map's keys
	// and values in turn, or what a field is selected from.
	args   []*Expr
	method bool

	// standIn, if set, is what the type checker sees in its place.
	standIn Type
	// fields, if set, are the only ones that may be selected.
	fields Names
	// members, if set, says for each string that a list may hold when it does.
	members map[string]Body

	size int
	// varies is false if the expression can be worked out at load.
	varies, readsResource bool
}

type kind int

const (
	literal  kind = iota
	input         // a Rego term that is always defined, and is JSON
	variable      // of a macro
	word          // a type, or a namespace of functions
	selection
	call
	list
	mapping
	optional // an item or a key that is marked with ?
)

// Type is a value of an input's type, in CEL.
type Type string

// The types of inputs.
const (
	Dynamic Type = "dyn(0)"
	Int     Type = "0"
	String  Type = `""`
	Strings Type = `[""]`
	Object  Type = `{"": dyn(0)}`
)

// Names holds what an expression may refer to. Each is resolved when it is used.
type Names map[string]func() (*Expr, error)

// Fixed is for an entry of Names that needs no resolving.
func Fixed(e *Expr) func() (*Expr, error) { return func() (*Expr, error) { return e, nil } }

// Input stands for a Rego term that is always defined.
func Input(rego string, t Type) *Expr {
	return &Expr{kind: input, text: rego, standIn: t, size: 1, varies: true, readsResource: rego == "input.resource" || rego == "input.resource.attr"}
}

// Constant stands for a JSON value.
func Constant(json []byte) *Expr { return Input(Library+".dyn("+string(json)+")", Dynamic) }

// Record is an Input with known fields. Without a term, only its fields can be used.
func Record(rego string, fields Names) *Expr {
	e := Input(rego, Dynamic)
	e.fields = fields
	return e
}

// Choice is a list of strings, with the body under which each is in it.
func Choice(rego string, members map[string]Body) *Expr {
	e := Input(rego, Strings)
	e.members = members
	return e
}

// Field is a part of an input that may be missing.
func Field(of *Expr, name string, t Type) *Expr { return node(selection, name, of).as(t) }

func (e *Expr) as(t Type) *Expr {
	typed := *e
	typed.standIn = t
	return &typed
}

func node(k kind, text string, args ...*Expr) *Expr {
	e := &Expr{kind: k, text: text, args: args, size: 1, varies: k == variable || k == call && readsClock(text)}
	for _, arg := range args {
		e.size, e.varies, e.readsResource = e.size+arg.size, e.varies || arg.varies, e.readsResource || arg.readsResource
	}
	return e
}

func readsClock(function string) bool { return function == "now" || function == "timeSince" }

func (e *Expr) is(functions ...string) bool {
	return e.kind == call && slices.Contains(functions, e.text)
}

// name returns the value of a string literal.
func (e *Expr) name() (text string, isString bool) {
	text, err := strconv.Unquote(e.text)
	return text, e.kind == literal && err == nil
}

var null = node(literal, "null")

func (e *Expr) isNull() bool { return e.kind == literal && e.text == null.text }

// cel writes the expression. A part for which replace gives text is written as that.
// A part is lazy if the whole may have a value although the part is an error.
func (e *Expr) cel(replace func(part *Expr, lazy bool) string, lazy bool) string {
	if text := replace(e, lazy); text != "" {
		return text
	}
	if e.is(operators.Has) { // its operand must stay a selection
		return "has(" + e.args[0].args[0].cel(replace, true) + "." + e.args[0].text + ")"
	}
	args := make([]string, len(e.args))
	for i, arg := range e.args {
		args[i] = arg.cel(replace, lazy || e.passesOverErrors(i))
	}
	switch e.kind {
	case selection:
		return args[0] + "." + e.text
	case optional:
		return "?" + args[0]
	case list:
		return "[" + strings.Join(args, ", ") + "]"
	case mapping:
		var entries []string
		for pair := range slices.Chunk(args, 2) {
			entries = append(entries, pair[0]+": "+pair[1])
		}
		return "{" + strings.Join(entries, ", ") + "}"
	case call:
		return e.callCEL(args)
	}
	return e.text
}

func (e *Expr) callCEL(args []string) string {
	switch symbol, isOperator := operators.FindReverse(e.text); {
	case e.is(operators.Conditional):
		return fmt.Sprintf("(%s ? %s : %s)", args[0], args[1], args[2])
	case e.is(operators.Index):
		return args[0] + "[" + args[1] + "]"
	case e.is(operators.OptIndex):
		return args[0] + "[?" + args[1] + "]"
	case e.is(operators.OptSelect):
		field, _ := e.args[1].name()
		return args[0] + ".?" + field
	case isOperator && len(args) == 1:
		return "(" + symbol + "(" + args[0] + "))"
	case isOperator:
		return "(" + args[0] + " " + symbol + " " + args[1] + ")"
	case e.method:
		return args[0] + "." + e.text + "(" + strings.Join(args[1:], ", ") + ")"
	}
	return e.text + "(" + strings.Join(args, ", ") + ")"
}

func (e *Expr) passesOverErrors(operand int) bool {
	isMacro := e.method && len(e.args) > 2 && e.args[1].kind == variable
	return isMacro && operand > 0 || e.is(operators.LogicalAnd, operators.LogicalOr, operators.Conditional,
		operators.OptIndex, operators.OptSelect, "or", "orValue", absent)
}
