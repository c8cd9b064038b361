package residual

import (
	"errors"
	"strconv"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/berth/berth/internal/filter"
)

// placeholder starts the name of a made-up attribute. No real one can have it.
const placeholder = "\x00"

// postpone takes back the error of a translated rule that no filter can express, and gives
// a placeholder for its condition. That drops out if, say, another rule allows everything.
func (in *interpreter) postpone(rule *ast.Rule) (o outcome, ok bool) {
	cannot, isOne := errors.AsType[*Error](in.err)
	if result := resultOf(rule); isOne && in.translated(cannot.Location) && ast.IsConstant(result.Value) {
		in.err, in.postponed = nil, append(in.postponed, cannot)
		return outcome{known{result}, filter.Compare(placeholder+strconv.Itoa(len(in.postponed)-1), filter.Eq, "true")}, true
	}
	return outcome{}, false
}

// remaining returns the error of a placeholder that is still in the filter.
func (in *interpreter) remaining(e filter.Expr) error {
	if number, isPlaceholder := strings.CutPrefix(e.Field, placeholder); isPlaceholder {
		i, _ := strconv.Atoi(number) // postpone wrote it
		return in.postponed[i]
	}
	for _, operand := range e.Operands {
		if err := in.remaining(operand); err != nil {
			return err
		}
	}
	return nil
}
