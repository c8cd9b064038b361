package resiliency

import (
	"sync"
	"time"
)

// State is a circuit breaker's state, named as in Dapr's metrics.
type State string

// The states.
const (
	Closed   State = "closed"
	Open     State = "open"
	HalfOpen State = "half-open"
)

type breakerPolicy struct {
	probes   int           // calls let through while half open, all of which must succeed
	interval time.Duration // how often a closed breaker forgets its counts; 0 for never
	timeout  time.Duration // how long it stays open
	builtIn  module        // compiled with its trip expression
}

type outcome uint8

const (
	abandoned outcome = iota // nothing was learnt
	succeeded
	answered // an error that shows the target to be working
	failed
)

// counts are the variables of a trip expression.
type counts struct {
	Requests             int64 `json:"requests"`
	TotalSuccesses       int64 `json:"totalSuccesses"`
	TotalFailures        int64 `json:"totalFailures"`
	ConsecutiveSuccesses int64 `json:"consecutiveSuccesses"`
	ConsecutiveFailures  int64 `json:"consecutiveFailures"`
}

type breaker struct {
	*breakerPolicy
	changed func(State) // called with the lock held, so that changes are seen in order

	mu     sync.Mutex
	state  State
	counts counts
	// generation rises when the counts are reset. An attempt from an earlier one is not counted.
	generation uint64
	expires    time.Time // zero if time changes nothing
}

func newBreaker(policy *breakerPolicy, changed func(State)) *breaker {
	b := &breaker{breakerPolicy: policy, changed: changed, state: Closed}
	b.become(Closed)
	return b
}

func (b *breaker) become(state State) {
	b.generation++
	b.counts, b.expires = counts{}, time.Time{}
	if state == Open {
		b.expires = time.Now().Add(b.timeout)
	} else if state == Closed && b.interval > 0 {
		b.expires = time.Now().Add(b.interval)
	}
	if state != b.state {
		b.state = state
		b.changed(state)
	}
}

// catchUp applies the time that has passed, and returns what is left of the present state's.
func (b *breaker) catchUp() time.Duration {
	if b.expires.IsZero() {
		return 0
	}
	left := time.Until(b.expires)
	if left <= 0 && b.state == Open {
		b.become(HalfOpen)
	} else if left <= 0 {
		b.become(Closed)
	}
	return left
}

func (b *breaker) currentState() State {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.catchUp()
	return b.state
}

// enter lets an attempt in, or says how long to wait.
func (b *breaker) enter() (generation uint64, retryIn time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch left := b.catchUp(); {
	case b.state == Open:
		return 0, left
	case b.state == HalfOpen && b.counts.Requests >= int64(b.probes):
		return 0, min(b.timeout, time.Second) // there is no telling when the probes will end
	}
	b.counts.Requests++
	return b.generation, 0
}

// leave counts an outcome. After a failure while closed, the caller decides whether to trip.
func (b *breaker) leave(generation uint64, result outcome) (now counts, mayTrip bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	c := &b.counts
	switch {
	case generation != b.generation:
	case result == failed && b.state == HalfOpen:
		b.become(Open)
	case result == failed:
		c.TotalFailures, c.ConsecutiveFailures, c.ConsecutiveSuccesses = c.TotalFailures+1, c.ConsecutiveFailures+1, 0
		return *c, true
	case result == succeeded, result == answered && b.state == HalfOpen:
		c.TotalSuccesses, c.ConsecutiveSuccesses, c.ConsecutiveFailures = c.TotalSuccesses+1, c.ConsecutiveSuccesses+1, 0
		if b.state == HalfOpen && c.ConsecutiveSuccesses >= int64(b.probes) {
			b.become(Closed)
		}
	default:
		c.Requests--
	}
	return counts{}, false
}

func (b *breaker) trip(generation uint64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if generation == b.generation {
		b.become(Open)
	}
}
