package components

import (
	"context"
	"errors"
)

// Fate is what became of an operation, as far as its error tells.
type Fate uint8

// The fates of an operation.
const (
	// Done took effect.
	Done Fate = iota
	// Refused changed nothing, because a condition failed or the input is bad.
	// Sending it again would get the same answer.
	Refused
	// NotAttempted changed nothing, because the component is away, full or
	// moving. It is safe to send again, and may then succeed.
	NotAttempted
	// InDoubt may have taken effect, and may still do so later.
	InDoubt
)

// Errors that give an operation its [Fate], for those that have no more exact one.
var (
	ErrRefused     = errors.New("refused")
	ErrUnavailable = errors.New("unavailable")
	ErrInDoubt     = errors.New("the outcome is not known")
)

var fates = []struct {
	err  error
	fate Fate
}{
	// A doubt outlasts whatever a later attempt was told.
	{ErrInDoubt, InDoubt},
	{ErrConflict, Refused}, {ErrDuplicate, Refused}, {ErrInvalidETag, Refused},
	{ErrUnsupported, Refused}, {ErrNoSecret, Refused}, {ErrGroupRemoved, Refused}, {ErrRefused, Refused},
	{ErrFull, NotAttempted}, {ErrUnavailable, NotAttempted},
}

// FateOf reads a component's error. One that says nothing is [InDoubt], which is always safe to assume.
func FateOf(err error) Fate {
	if err == nil {
		return Done
	}
	for _, known := range fates {
		if errors.Is(err, known.err) {
			return known.fate
		}
	}
	return InDoubt
}

// WithFate gives an error a fate and leaves its text as it is. Nil stays nil.
func WithFate(fate Fate, err error) error {
	if err == nil || fate == Done {
		return err
	}
	return fated{err, [...]error{Refused: ErrRefused, NotAttempted: ErrUnavailable, InDoubt: ErrInDoubt}[fate]}
}

type fated struct{ cause, fate error }

func (f fated) Error() string   { return f.cause.Error() }
func (f fated) Unwrap() []error { return []error{f.cause, f.fate} }

type finishingKey struct{}

// Finishing marks writes that work off what has already been accepted, or keep
// a lease. A backend that is short of room refuses new work first, and lets
// these into its reserve, since a backlog would otherwise never shrink.
func Finishing(ctx context.Context) context.Context {
	return context.WithValue(ctx, finishingKey{}, true)
}

// IsFinishing reports whether ctx comes from [Finishing].
func IsFinishing(ctx context.Context) bool { return ctx.Value(finishingKey{}) != nil }
