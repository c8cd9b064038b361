package celrego

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"cel.dev/cel-go/cel"
	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/berth/berth/policies/internal/celhost"
)

var (
	undeclared = regexp.MustCompile(`^undeclared reference to '([^']*)'`)
	// mixed matches what the checker has against an int beside a double, or unlike branches, which Berth's own forms allow.
	mixed = regexp.MustCompile(`'_\?_:_' applied to '\(bool,|'(_.+_|@in)' applied to '\(((list\(|map\()?(u?int|double|dyn)(, \w+\)|\))?(, )?){2}\)'`)
)

// checkTypes has cel-go's checker look at the expression.
func (w *Writer) checkTypes(e *Expr) (mayBeBoolean bool, err error) {
	checked, issues := celhost.Env().Compile(e.cel(func(part *Expr, _ bool) string { return string(part.standIn) }, false))
	if issues.Err() == nil {
		return checked.OutputType().IsAssignableType(cel.BoolType), nil
	}
	for _, issue := range issues.Errors() {
		if name := undeclared.FindStringSubmatch(issue.Message); name != nil {
			return false, fmt.Errorf("the function %s is not supported", name[1])
		}
		if w.Dialect == celhost.Cerbos || !mixed.MatchString(issue.Message) {
			return false, errors.New(strings.NewReplacer("'_", "'", "_'", "'", "'@", "'").Replace(issue.Message))
		}
	}
	return true, nil
}

// trial is a call that fails only if one operand, at %s, can never work.
type trial struct {
	operand int
	call    string
}

var trials = func() map[string]trial {
	byFunction := map[string]trial{
		"matches":       {1, `"".matches(%s)`},
		"inIPAddrRange": {1, `"::1".inIPAddrRange(%s)`},
		"containsIP":    {1, `ip(%s)`},
		"containsCIDR":  {1, `cidr(%s)`},
	}
	for _, function := range []string{"timestamp", "duration", "ip", "cidr"} {
		byFunction[function] = trial{0, function + "(%s)"}
	}
	for _, function := range []string{"extract", "extractAll", "replace"} {
		byFunction["regex."+function] = trial{2, `"".matches(%s)`}
	}
	for part := range strings.FieldsSeq("Date DayOfMonth DayOfWeek DayOfYear FullYear Hours Milliseconds Minutes Month Seconds") {
		byFunction["get"+part] = trial{1, "timestamp(0).getHours(%s)"}
	}
	return byFunction
}()

// checkLiterals refuses a pattern, a time or the like that would fail for every request.
func (w *Writer) checkLiterals(e *Expr) error {
	if e.standIn != "" { // a variable, which was checked where it was written
		return nil
	}
	for _, arg := range e.args {
		if err := w.checkLiterals(arg); err != nil {
			return err
		}
	}
	if e.kind != call {
		return nil
	}
	function := e.text
	if e.method && e.args[0].kind == word {
		function = e.args[0].text + "." + function
	}
	if t, found := trials[function]; found && t.operand < len(e.args) {
		if text, isFixed := w.fixedString(e.args[t.operand]); isFixed {
			if _, err := w.Dialect.Constant(fmt.Sprintf(t.call, strconv.Quote(text))); err != nil {
				return fmt.Errorf("%s can never work with %.80q: %w", function, text, err)
			}
		}
	}
	if !e.varies && w.Dialect != celhost.Cerbos { // Cerbos loads 1 / 0
		if _, err := w.Dialect.Constant(e.source()); err != nil {
			return fmt.Errorf("%s can never work with these operands: %w", strings.Trim(function, "_@"), err)
		}
	}
	return nil
}

// fixedString returns the value of an expression that is the same string for every request.
func (w *Writer) fixedString(e *Expr) (text string, ok bool) {
	if e.varies {
		return "", false
	}
	term, err := w.Dialect.Constant(e.source())
	if err != nil {
		return "", false
	}
	value, isString := term.Value.(ast.String)
	return string(value), isString
}

// source writes an expression that has no inputs.
func (e *Expr) source() string { return e.cel(func(*Expr, bool) string { return "" }, false) }
