package celrego

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"cel.dev/cel-go/common/operators"
	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/berth/berth/policies/internal/celhost"
)

// value is a Rego term that is undefined where CEL gives an error. In a deny
// rule, it is undefined for a missing attribute, and opaque for any other error.
type value struct {
	rego     string
	fidelity fidelity
}

// fidelity says how much of a value Rego keeps.
type fidelity int

const (
	// exact is JSON, and can be handed to the host unharmed.
	exact fidelity = iota
	// comparable has lost whether its numbers are ints, which no comparison asks.
	comparable
	// rough may hold opaque parts, such as timestamps. Two of these cannot be compared.
	rough
)

// Quote writes a string as Rego and CEL both read it.
func Quote(text string) string {
	quoted, _ := json.Marshal(text) // a string always encodes
	return string(quoted)
}

// JSON returns a term for an expression's value as JSON. It is undefined if that fails.
func (w *Writer) JSON(e *Expr) (string, error) {
	w.begin(Plainly)
	return w.onHost(node(call, celhost.AsJSON, e)).rego, w.err
}

func (w *Writer) value(e *Expr) value {
	if v, ok := w.native(e); ok {
		return v
	}
	return w.onHost(e)
}

// native returns a value that the module can work out without the host.
func (w *Writer) native(e *Expr) (v value, ok bool) {
	switch {
	case !w.step():
		return value{}, true
	case !e.varies:
		return w.constant(e)
	case e.kind == input:
		return value{e.text, exact}, true
	case e.kind == variable:
		i := slices.IndexFunc(w.bound, func(bound value) bool { return bound.rego == e.text })
		if i < 0 {
			return value{}, false // the host binds it
		}
		return w.bound[i], true
	case e.kind == selection:
		return w.index(e.args[0], Quote(e.text))
	case e.is(operators.Index):
		key, ok := w.native(e.args[1])
		if !ok || e.args[1].is("size") {
			return value{}, false
		}
		if e.args[1].varies {
			key.rego = Library + ".key(" + key.rego + ")"
		}
		return w.index(e.args[0], key.rego)
	case e.is("size") && len(e.args) == 1:
		of, ok := w.native(e.args[0])
		function := ".size("
		if w.reading != Plainly {
			function = ".size_or_opaque("
		}
		return value{Library + function + of.rego + ")", comparable}, ok && of.fidelity != rough
	case e.kind == list:
		return w.list(e.args)
	}
	return value{}, false
}

func (w *Writer) index(of *Expr, key string) (value, bool) {
	v, ok := w.native(of)
	if !of.varies || of.kind == list { // or else Rego would find fault with the types
		v.rego = Library + ".dyn(" + v.rego + ")"
	}
	return value{v.rego + "[" + key + "]", v.fidelity}, ok && v.fidelity != rough && !of.is("size")
}

func (w *Writer) list(items []*Expr) (whole value, ok bool) {
	terms := make([]string, len(items))
	for i, item := range items {
		v, ok := w.native(item)
		if !ok || item.is("size") {
			return value{}, false
		}
		terms[i], whole.fidelity = v.rego, max(whole.fidelity, v.fidelity)
	}
	whole.rego = "[" + strings.Join(terms, ", ") + "]"
	return whole, true
}

func (w *Writer) constant(e *Expr) (v value, ok bool) {
	if text, isString := e.name(); isString {
		return value{Quote(text), exact}, true
	}
	term, err := w.hostDialect().Constant(e.source())
	if err != nil {
		return value{}, false
	}
	v.rego = writeTerm(term, &v.fidelity)
	return v, true
}

// writeTerm is in place of a term's own String, whose escapes Rego cannot always read.
func writeTerm(term *ast.Term, f *fidelity) string {
	var parts []string
	switch v := term.Value.(type) {
	case ast.String:
		return Quote(string(v))
	case *ast.Array:
		v.Foreach(func(item *ast.Term) { parts = append(parts, writeTerm(item, f)) })
		return "[" + strings.Join(parts, ", ") + "]"
	case ast.Object:
		v.Foreach(func(key, item *ast.Term) { parts = append(parts, writeTerm(key, f)+": "+writeTerm(item, f)) })
		return "{" + strings.Join(parts, ", ") + "}"
	case ast.Number:
		*f = max(*f, comparable)
	case ast.Set:
		*f = rough
	}
	return term.String()
}

func (w *Writer) hostDialect() celhost.Dialect {
	if w.reading != Plainly {
		return celhost.BerthStrict
	}
	return w.Dialect
}

// onHost has cel-go work out the expression. The module hands it just the attributes that it reads.
func (w *Writer) onHost(e *Expr) value {
	var operands []string
	now := "0"
	source := e.cel(func(part *Expr, lazy bool) string {
		if part.kind == call && readsClock(part.text) {
			now = "time.now_ns()"
		}
		// An undefined operand makes the call undefined, so a lazy one must be sure to be there.
		isWhole, isPart := part.kind == input || part.kind == variable, part.kind == selection || part.is(operators.Index)
		if !part.varies || !isWhole && (lazy || !isPart) {
			return ""
		}
		v, ok := w.native(part)
		if !ok || v.fidelity != exact {
			w.lostType = w.lostType || ok && isWhole
			return ""
		}
		if !slices.Contains(operands, v.rego) {
			operands = append(operands, v.rego)
		}
		name := "_" + strconv.Itoa(slices.Index(operands, v.rego))
		if part.standIn == Int {
			return "int(" + name + ")"
		}
		return name
	}, false)
	if len(source) > celhost.MaxSource {
		w.fail(errTooIntricate)
	}

	v := value{fmt.Sprintf("%s(%q, %s, [%s], %s)", celhost.Builtin, w.hostDialect(), Quote(source), strings.Join(operands, ", "), now), rough}
	if e.is("split") {
		v.fidelity = exact
	}
	return v
}
