package celrego

import (
	"errors"
	"fmt"

	"cel.dev/cel-go/common"
	"cel.dev/cel-go/parser"

	"github.com/berth/berth/policies/internal/celhost"
)

const (
	maxLength = 16 << 10
	maxDepth  = 64
	// maxSize bounds the parts of an expression once its variables are written out.
	maxSize = 20_000

	absent = celhost.Absent
)

var errTooIntricate = errors.New("the expression is too intricate; split it into several")

// Parse reads an expression of any type, and refuses one that can never work.
func (w *Writer) Parse(source string, names Names) (*Expr, error) {
	e, _, err := w.parse(source, names)
	if err != nil {
		return nil, err
	}
	return e.as(Dynamic), nil
}

// ParseCondition is Parse for an expression that must be true or false.
func (w *Writer) ParseCondition(source string, names Names) (*Expr, error) {
	e, mayBeBoolean, err := w.parse(source, names)
	if err == nil && !mayBeBoolean && w.Dialect != celhost.Cerbos { // to Cerbos it is merely never true
		return nil, errors.New("a condition must be true or false; compare the value with something")
	}
	return e, err
}

func (w *Writer) parse(source string, names Names) (e *Expr, mayBeBoolean bool, err error) {
	p, err := parser.NewParser(parser.ExpressionSizeCodePointLimit(maxLength), parser.MaxRecursionDepth(maxDepth),
		parser.EnableOptionalSyntax(true), parser.EnableIdentEscapeSyntax(false))
	if err != nil {
		return nil, false, err
	}
	parsed, issues := p.Parse(common.NewTextSource(source))
	if found := issues.GetErrors(); len(found) > 0 {
		return nil, false, fmt.Errorf("column %d: %s", max(found[0].Location.Column(), 0)+1, found[0].Message)
	}
	r := resolver{Writer: w, names: names}
	if e = r.value(parsed.Expr()); r.err != nil {
		return nil, false, r.err
	}
	if mayBeBoolean, err = w.checkTypes(e); err == nil {
		err = w.checkLiterals(e)
	}
	return e, mayBeBoolean, err
}
