package resiliency

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

// Policy runs calls to one target. Retries wrap admission and the breaker,
// which wrap the timeout.
type Policy struct {
	*target
	key     string
	breaker *breaker // nil without a breaker policy
}

func (t *target) newPolicy(key string) *Policy {
	p := &Policy{target: t, key: key}
	if t.breaker != nil {
		p.breaker = newBreaker(t.breaker, func(state State) { p.report(Event{Kind: BreakerChanged, State: state}) })
	}
	return p
}

// Retries reports whether Run may call its operation more than once, and so
// whether a request's body has to be kept.
func (p *Policy) Retries() bool {
	return p != nil && (p.retry != nil && p.retry.MaxRetries != 0 || p.custom.has(retryHook))
}

// Run calls op until it succeeds or the policy gives up. The error wraps op's
// last one, or is a *RefusedError.
//
// op runs on the caller's goroutine, so never twice at once, and must return
// when its context ends. It can describe a failure with [StatusError],
// [Permanent] or [Final].
func (p *Policy) Run(ctx context.Context, op func(context.Context) error) error {
	if p == nil {
		return op(ctx)
	}
	release, err := p.Stream(ctx, op)
	release()
	return err
}

// Stream is Run for an op whose result is read afterwards, such as a response
// body. The last attempt's context lives until its timeout or until release,
// which must be called even after an error.
func (p *Policy) Stream(ctx context.Context, op func(context.Context) error) (release func(), err error) {
	if p == nil {
		return nothing, op(ctx)
	}
	return p.run(ctx, op, false)
}

// RunPatiently is Run for work that nobody is waiting on, such as a delivery.
// When an attempt is refused it waits its turn, which uses up no retry.
func (p *Policy) RunPatiently(ctx context.Context, op func(context.Context) error) error {
	if p == nil {
		return op(ctx)
	}
	release, err := p.run(ctx, op, true)
	release()
	return err
}

func (p *Policy) run(ctx context.Context, op func(context.Context) error, patient bool) (release func(), err error) {
	p.countUse()
	var firstFailure time.Time
	for number := 1; ; number++ {
		a := p.attempt(ctx, op)
		for patient && a.refused != nil && sleep(ctx, a.refused.RetryIn) == nil {
			a = p.attempt(ctx, op)
		}
		if !a.retryable || !p.Retries() {
			return a.release, a.err
		}

		failed := time.Now()
		if number == 1 {
			firstFailure = failed
		}
		s := &situation{Attempt: number, Elapsed: milliseconds(failed.Sub(firstFailure)), TimedOut: a.timedOut, Random: rand.Float64()}
		if status, ok := errors.AsType[*StatusError](a.err); ok {
			s.Status, s.RetryAfter = status.Code, milliseconds(status.RetryAfter)
		}
		v := p.decide(ctx, retryHook, s)
		if !v.yes && ctx.Err() == nil {
			return a.release, a.err
		}
		a.release()
		if err := sleep(ctx, v.wait-time.Since(failed)); err != nil {
			return nothing, fmt.Errorf("retrying %s stopped: %w (the last attempt gave: %v)", p.name, err, a.err) //nolint:errorlint // that attempt's result is gone, so its status must not be found
		}
		p.report(Event{Kind: Retried})
	}
}

func nothing() {}

func sleep(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
	return ctx.Err()
}

// attempted is the result of one attempt.
type attempted struct {
	err       error
	release   func()
	retryable bool
	timedOut  bool
	refused   *RefusedError // set if op was not called
}

func (p *Policy) attempt(ctx context.Context, op func(context.Context) error) attempted {
	// The outcome stays abandoned if op panics, so that a probe's place is given back.
	result := abandoned
	if p.breaker != nil {
		generation, retryIn := p.breaker.enter()
		if retryIn > 0 {
			return p.refuse(true, retryIn)
		}
		defer func() { p.record(ctx, generation, result) }()
	}
	if p.load != nil {
		if v := p.admit(ctx); !v.yes {
			return p.refuse(false, v.wait)
		}
		defer p.load.finish()
	}

	a := attempted{release: nothing}
	attemptCtx := ctx
	if p.timeout > 0 {
		attemptCtx, a.release = withTimeout(ctx, p.timeout)
	}
	switch a.err = op(attemptCtx); {
	case a.err == nil:
		result = succeeded
	case ctx.Err() != nil: // the caller has left, which says nothing of the target
	case attemptCtx.Err() != nil:
		result, a.timedOut, a.retryable = failed, true, !is[final](a.err)
		a.err = fmt.Errorf("%s timed out after %s: %w", p.name, p.timeout, timedOut{a.err})
		p.report(Event{Kind: TimedOut})
	case p.isAnswer(a.err):
		result = answered
	default:
		result, a.retryable = failed, !is[final](a.err)
	}
	return a
}

// timedOut is an attempt's error, and also context.DeadlineExceeded.
type timedOut struct{ error }

func (t timedOut) Unwrap() []error { return []error{t.error, context.DeadlineExceeded} }

func is[T error](err error) bool {
	_, found := errors.AsType[T](err)
	return found
}

// isAnswer reports whether the error comes from a target that works.
func (p *Policy) isAnswer(err error) bool {
	status, hasStatus := errors.AsType[*StatusError](err)
	return is[permanent](err) || hasStatus && !p.retry.matches(status.Code)
}

// minRetryIn keeps a caller that waits for RetryIn from spinning.
const minRetryIn = 50 * time.Millisecond

func (p *Policy) refuse(open bool, retryIn time.Duration) attempted {
	p.report(Event{Kind: Refused})
	refused := &RefusedError{p.name, open, max(retryIn, minRetryIn)}
	return attempted{err: refused, refused: refused, release: nothing}
}

func (p *Policy) record(ctx context.Context, generation uint64, result outcome) {
	counted, mayTrip := p.breaker.leave(generation, result)
	if mayTrip && p.decide(context.WithoutCancel(ctx), tripHook, &situation{Counts: counted}).yes {
		p.breaker.trip(generation)
	}
}

func (p *Policy) admit(ctx context.Context) verdict {
	place := p.load.reserve()
	v := p.decide(ctx, admitHook, &situation{InFlight: place.inFlight, LastSecond: place.lastSecond})
	if !v.yes {
		p.load.cancel(place)
	}
	return v
}

// decide asks the target's own module, and the built-in one if that has no answer.
func (p *Policy) decide(ctx context.Context, h hook, s *situation) verdict {
	s.Target, s.Policy = p.name, p.retry
	if p.custom.has(h) {
		s.Params = p.custom.params
		v, err := p.custom.ask(ctx, h, s)
		if err == nil && v.decided {
			return v
		}
		if err != nil && ctx.Err() == nil {
			p.report(Event{Kind: ModuleFailed, Module: p.custom.name, Err: err})
		}
	}
	if h == admitHook || h == retryHook && p.retry == nil {
		return verdict{yes: h == admitHook} // Dapr's policies admit all, and retry only by a retry policy
	}

	v, err := p.builtIn().ask(ctx, h, s)
	if err != nil && ctx.Err() == nil {
		p.report(Event{Kind: ModuleFailed, Module: builtInName, Err: err})
	}
	return v
}

// builtIn prefers the breaker's copy, so that one compilation serves both decisions.
func (p *Policy) builtIn() module {
	if p.breaker != nil {
		return p.breaker.builtIn
	}
	return p.owner.engine.plainBuiltIn()
}
