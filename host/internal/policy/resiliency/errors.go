package resiliency

import (
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/berth/berth/host/internal/wire/fault"
)

// StatusError is a failure that came with a status, which a retry policy's
// "matching" can select. A failure without one always counts.
type StatusError struct {
	// Code is an HTTP status, or a gRPC code from 0 to 16.
	Code int
	// RetryAfter is how long the other side asked to be left alone, or 0.
	RetryAfter time.Duration
	// Err may be nil, when the status is all there is to say.
	Err error
}

func (e *StatusError) Error() string {
	if e.Err != nil {
		return e.Err.Error()
	}
	return fmt.Sprint("the answer had status ", e.Code)
}

func (e *StatusError) Unwrap() error { return e.Err }

// ParseRetryAfter reads either form of the Retry-After header, and gives 0 for anything else.
func ParseRetryAfter(header string) time.Duration {
	if seconds, err := strconv.ParseUint(header, 10, 32); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if date, err := http.ParseTime(header); err == nil {
		return max(time.Until(date), 0)
	}
	return 0
}

type (
	permanent struct{ error }
	final     struct{ error }
)

func (p permanent) Unwrap() error { return p.error }
func (f final) Unwrap() error     { return f.error }

// Permanent marks an error as the answer of a healthy target, such as an ETag
// mismatch. It is not retried, and a breaker does not count it. Nil stays nil.
func Permanent(err error) error {
	if err == nil {
		return nil
	}
	return permanent{err}
}

// Final marks a failure that a breaker counts but that must not be retried, as
// when part of a streamed body has been sent. Nil stays nil.
func Final(err error) error {
	if err == nil {
		return nil
	}
	return final{err}
}

// RefusedError means that an attempt was not made. It ends any retrying.
type RefusedError struct {
	Target string
	// Open is true if a breaker refused, and false if an admission hook did.
	Open bool
	// RetryIn is how long to leave the target alone. It is never 0.
	RetryIn time.Duration
}

func (e *RefusedError) Error() string {
	if e.Open {
		return "the circuit breaker is open for " + e.Target
	}
	return "the admission policy refused a call to " + e.Target
}

// Blame says that work which is refused waits, and uses no attempt.
func (*RefusedError) Blame() fault.Blame { return fault.Outage }
