// Package celrego translates CEL conditions to Rego, so that they too can be
// compiled to wasm and partially evaluated.
//
// A CEL condition is true, false or an error, as when an attribute is missing.
// Rego has only "holds" and "does not". So the translation never negates: it
// asks either when an expression is true or when it is false, and an error is
// neither.
//
// Logic, comparisons and quantifiers become Rego. Arithmetic and most functions
// have no exact like there, and become calls to package celhost.
package celrego

import (
	_ "embed"
	"fmt"
	"slices"
	"strings"

	"github.com/berth/berth/policies/internal/celhost"
)

// Library is the package of LibrarySource, which translated conditions call.
const Library = "data.berth.cel"

// LibrarySource is a Rego module.
//
//go:embed library.rego
var LibrarySource string

// Body is a Rego rule body on one line.
type Body string

// The bodies that always and never hold.
const (
	Always Body = "true"
	Never  Body = "false"
)

// Reading says what to make of a condition that fails or compares unlike types.
// In every reading, one over a missing attribute does not hold.
type Reading int

const (
	// Plainly is as in CEL: a failure is not true, and unlike values are unequal.
	Plainly Reading = iota
	// OrFails holds for both. It is for a condition that denies.
	OrFails
	// Surely holds for neither. It is for a condition that exempts from a denial.
	Surely
)

// Negated is the reading for what stands under a none or a not.
func (r Reading) Negated() Reading {
	return map[Reading]Reading{OrFails: Surely, Surely: OrFails}[r]
}

// maxSteps bounds a translation, which visits a nested comparison once for each outcome.
const maxSteps = 100_000

// Writer translates conditions.
type Writer struct {
	// Prefix starts the name of each helper rule and variable.
	Prefix  string
	Dialect celhost.Dialect
	// Package is where the helper rules go, if not in the one that uses them.
	Package string
	// Variables are for Condition.
	Variables map[string]Value

	helpers []string
	names   int

	reading Reading
	bound   []value // the variables of the macros around the expression at hand
	// lostType says that the host was to be handed a variable that is not exact.
	lostType bool
	steps    int
	err      error
}

// Value is an input for Condition: a Rego term that is always defined.
type Value struct {
	Rego string
	Type Type
}

// Condition is for a module that has just one, over Variables. It adds the library to the helpers.
func (w *Writer) Condition(source string) (Body, error) {
	names := Names{}
	for name, v := range w.Variables {
		names[name] = Fixed(Input(v.Rego, v.Type))
	}
	e, err := w.ParseCondition(source, names)
	if err != nil {
		return Never, err
	}
	body, err := w.Holds(e, Plainly)
	_, library, _ := strings.Cut(LibrarySource, "package berth.cel")
	local := strings.NewReplacer(Library+".", "")
	w.helpers = []string{local.Replace(strings.Join(w.helpers, "\n")), library}
	return Body(local.Replace(string(body))), err
}

// Holds returns a body that holds when the expression is true.
func (w *Writer) Holds(e *Expr, reading Reading) (Body, error) {
	w.begin(reading)
	body := w.is(e, true)
	return body, w.err
}

func (w *Writer) begin(reading Reading) { w.reading, w.steps, w.err = reading, 0, nil }

// Helpers returns the rules that the bodies since the last call refer to, one a line.
func (w *Writer) Helpers() []string {
	helpers := w.helpers
	w.helpers = nil
	return helpers
}

func when(holds bool) Body {
	if holds {
		return Always
	}
	return Never
}

// All returns a body that holds when each of the bodies does.
func All(bodies ...Body) Body {
	var parts []string
	for _, body := range bodies {
		if body == Never {
			return Never
		} else if body != Always {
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
	if len(bodies) == 1 {
		return bodies[0]
	}
	return w.Rule(bodies...)
}

// None returns a body that holds when none of the bodies does.
func (w *Writer) None(bodies ...Body) Body {
	some := w.Rule(bodies...)
	if some == Always || some == Never {
		return when(some == Never)
	}
	return "not " + some
}

// Rule is Any as one expression, which is evaluated once however often it is used.
// Within a macro it is a function of the bound variables.
func (w *Writer) Rule(bodies ...Body) Body {
	bodies = slices.DeleteFunc(slices.Clone(bodies), func(body Body) bool { return body == Never })
	if len(bodies) == 0 || slices.Contains(bodies, Always) {
		return when(len(bodies) > 0)
	}
	head := w.newName()
	if len(w.bound) > 0 {
		params := make([]string, len(w.bound))
		for i, variable := range w.bound {
			params[i] = variable.rego
		}
		head += "(" + strings.Join(params, ", ") + ")"
	}
	for _, body := range bodies {
		w.helpers = append(w.helpers, fmt.Sprintf("%s if { %s }", head, body))
	}
	if w.Package != "" {
		return Body("data." + w.Package + "." + head)
	}
	return Body(head)
}

func (w *Writer) newName() string {
	w.names++
	return fmt.Sprintf("%s_%d", w.Prefix, w.names)
}

func (w *Writer) fail(err error) {
	if w.err == nil {
		w.err = err
	}
}

// step reports whether the translation may go on.
func (w *Writer) step() bool {
	if w.steps++; w.steps > maxSteps {
		w.fail(errTooIntricate)
	}
	return w.err == nil
}

func bodyf(format string, args ...any) Body { return Body(fmt.Sprintf(format, args...)) }
