package regoenv

import (
	"context"
	"errors"
	"fmt"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
)

// Go can neither stop a function nor limit what it allocates. So the cost of a
// builtin is worked out before it is called, and a call that costs too much is not made.
const (
	// MaxBytes bounds a call's operands and what it makes, and all that an interpreted evaluation keeps.
	MaxBytes = 128 << 20
	// MaxDepth bounds the nesting of a value.
	MaxDepth = 1000
	// ValueBytes is what a value takes on Go's heap, beside its text.
	ValueBytes = 96

	maxSteps = 500e6
)

// ErrLimit is wrapped by the error for an evaluation that would take too much.
var ErrLimit = errors.New("the policy is over a limit")

// The errors for a value that is too large for any builtin.
var (
	ErrTooLarge = fmt.Errorf("%w: it needs more than %d MiB of memory", ErrLimit, MaxBytes>>20)
	ErrTooDeep  = fmt.Errorf("%w: a value is nested more than %d deep", ErrLimit, MaxDepth)
)

var errTooLong = fmt.Errorf("%w: one call could take more than %d million steps", ErrLimit, int(maxSteps/1e6))

// Cost is the most that a call takes, beyond what is in proportion to its operands.
// A call that would take too much is not made, and the evaluation fails.
type Cost struct {
	// Steps are of about a nanosecond each.
	Steps float64
	// Bytes of memory include the result.
	Bytes float64

	// rehearse stands in for Steps where those are far too many in theory. It does
	// as much work as the call will, but ends once stop gives an error.
	rehearse func(stop func() error) (Cost, error)
}

func (c Cost) plus(other Cost) Cost {
	if other.Steps, other.Bytes = c.Steps+other.Steps, c.Bytes+other.Bytes; other.rehearse == nil {
		other.rehearse = c.rehearse
	}
	return other
}

// Estimate bounds a call before it is made. The operands may have any type.
type Estimate func(operands []*ast.Term) Cost

// Budget holds the builtins of one evaluation to the limits. Give it to them as their context.
type Budget struct {
	context.Context
	// Strict, if set, says where a builtin that fails ends the evaluation.
	Strict func(at *ast.Location) bool

	// For an interpreted evaluation, whose memory nothing else bounds.
	kept *ledger
}

type budgetKey struct{}

// Value implements context.Context.
func (b *Budget) Value(key any) any {
	if key == (budgetKey{}) {
		return b
	}
	return b.Context.Value(key)
}

func init() {
	for _, builtin := range ast.DefaultBuiltins {
		guard(builtin, estimates[builtin.Name])
	}
}

// guard puts the check before a builtin. OPA has one table of them for the
// whole process, so a call whose context has no Budget passes untouched.
func guard(builtin *ast.Builtin, estimate Estimate) {
	run, arity := topdown.GetBuiltin(builtin.Name), builtin.Decl.Arity()
	if run == nil {
		return // the compiler rewrites it
	}
	builtin.CanSkipBctx = false
	topdown.RegisterBuiltinFunc(builtin.Name, func(call topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
		var b *Budget
		if call.Context != nil {
			b, _ = call.Context.Value(budgetKey{}).(*Budget)
		}
		if b == nil {
			return run(call, operands, yield)
		}
		if err := b.admit(operands[:arity], estimate); err != nil {
			return b.halt(fmt.Errorf("%s: %w", builtin.Name, err))
		}
		if b.kept != nil && !builtin.Relation {
			yield = b.kept.charging(yield)
		}
		err := run(call, operands, yield)
		if _, halted := errors.AsType[topdown.Halt](err); err != nil && !halted && b.Strict != nil && b.Strict(call.Location) {
			return b.halt(err)
		}
		return err
	})
}

// halt ends the evaluation. An interpreted one ends even if the builtin's caller takes any error for undefined.
func (b *Budget) halt(err error) error {
	if b.kept != nil {
		panic(stopped{err})
	}
	return topdown.Halt{Err: err}
}

func (b *Budget) admit(operands []*ast.Term, estimate Estimate) error {
	s := scale{ledger: b.kept}
	for _, operand := range operands {
		s.add(operand.Value, 1)
	}
	cost := Cost{Steps: s.steps, Bytes: s.bytes()}
	if err := errors.Join(s.err, b.check(cost)); err != nil || estimate == nil {
		return err
	}
	cost = cost.plus(estimate(operands))
	if err := b.check(cost); err != nil || cost.rehearse == nil {
		return err
	}
	more, err := cost.rehearse(b.Err)
	if err != nil {
		return err
	}
	return b.check(cost.plus(more))
}

func (b *Budget) check(cost Cost) error {
	switch {
	case !(cost.Bytes <= MaxBytes): // or is not a number
		return ErrTooLarge
	case !(cost.Steps <= maxSteps):
		return errTooLong
	}
	return nil
}
