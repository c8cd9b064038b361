// Package celrego translates CEL conditions to Rego, so that they too can be
// compiled to wasm and partially evaluated.
//
// A CEL condition is true, false or an error, as when an attribute is missing.
// Rego has only "holds" and "does not". So the translation never negates: it
// asks either when an expression is true or when it is false, and an error is
// neither.
package celrego

import (
	"fmt"
	"strings"

	"cel.dev/cel-go/common"
	"cel.dev/cel-go/parser"
)

// Type is what is known of a value before it is evaluated.
type Type int

// The types that change a translation.
const (
	Unknown Type = iota
	Int
	Double
	String
	List
)

// Value is a Rego term.
type Value struct {
	Rego string
	Type Type
	// Fields, if set, are the only ones that may be selected.
	Fields map[string]Value
}

// Body is a Rego rule body on one line.
type Body string

// Always is the body that always holds.
const Always Body = "true"

const (
	maxLength = 16 << 10
	maxDepth  = 64
	// maxSteps bounds a translation, which visits a nested comparison once for each outcome.
	maxSteps = 20_000
)

// Writer translates the conditions of one Rego package.
type Writer struct {
	// Prefix starts the name of each helper rule, and must be unique in the package.
	Prefix    string
	Variables map[string]Value

	helpers []string
	names   int
	bound   []binding // the variables of the macros around the expression at hand
	steps   int
	err     error
}

type binding struct{ cel, rego string }

// Condition returns a body that holds when the expression is true.
func (w *Writer) Condition(expression string) (Body, error) {
	p, err := parser.NewParser(parser.ExpressionSizeCodePointLimit(maxLength), parser.MaxRecursionDepth(maxDepth))
	if err != nil {
		return "", err
	}
	parsed, issues := p.Parse(common.NewTextSource(expression))
	if found := issues.GetErrors(); len(found) > 0 {
		return "", fmt.Errorf("column %d: %s", max(found[0].Location.Column(), 0)+1, found[0].Message)
	}
	w.steps, w.err = 0, nil
	body := w.is(parsed.Expr(), true)
	return body, w.err
}

// Helpers returns the rules that the bodies since the last call refer to, one a line.
func (w *Writer) Helpers() []string {
	helpers := w.helpers
	w.helpers = nil
	return helpers
}

// All returns a body that holds when each of the bodies does.
func All(bodies ...Body) Body {
	var parts []string
	for _, body := range bodies {
		if body != Always {
			parts = append(parts, string(body))
		}
	}
	if parts == nil {
		return Always
	}
	return Body(strings.Join(parts, "; "))
}

// Any returns a body that holds when one of the bodies does.
func (w *Writer) Any(bodies ...Body) Body {
	switch len(bodies) {
	case 0:
		return "false"
	case 1:
		return bodies[0]
	}
	return Body(w.rule(bodies...))
}

// None returns a body that holds when none of the bodies does.
func (w *Writer) None(bodies ...Body) Body {
	if len(bodies) == 0 {
		return Always
	}
	return Body("not " + w.rule(bodies...))
}

func (w *Writer) rule(bodies ...Body) string {
	head := w.head()
	for _, body := range bodies {
		w.helpers = append(w.helpers, fmt.Sprintf("%s if { %s }", head, body))
	}
	return head
}

// choice is a term, and when to take it.
type choice struct {
	rego string
	when Body
}

// oneOf returns the value of whichever choice applies. At most one may.
func (w *Writer) oneOf(choices ...choice) Value {
	head := w.head()
	for _, c := range choices {
		w.helpers = append(w.helpers, fmt.Sprintf("%s := %s if { %s }", head, c.rego, c.when))
	}
	return Value{Rego: head}
}

// head names a new helper. Within a macro it is a function of the bound variables.
func (w *Writer) head() string {
	name := w.newName()
	if len(w.bound) == 0 {
		return name
	}
	params := make([]string, len(w.bound))
	for i, b := range w.bound {
		params[i] = b.rego
	}
	return name + "(" + strings.Join(params, ", ") + ")"
}

func (w *Writer) newName() string {
	w.names++
	return fmt.Sprintf("%s_%d", w.Prefix, w.names)
}

func (w *Writer) failf(format string, args ...any) {
	if w.err == nil {
		w.err = fmt.Errorf(format, args...)
	}
}

// step reports whether the translation may go on.
func (w *Writer) step() bool {
	if w.steps++; w.steps > maxSteps {
		w.failf("the expression is too intricate; split it into several")
	}
	return w.err == nil
}

func bodyf(format string, args ...any) Body { return Body(fmt.Sprintf(format, args...)) }
