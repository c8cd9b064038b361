package resiliency

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

const breaking = `
policies:
  retries:
    matching: {duration: 1s, maxRetries: 10, matching: {httpStatusCodes: "429,500-599"}}
  circuitBreakers:
    second: {trip: consecutiveFailures > 1, timeout: 30s, maxRequests: 2, interval: 1m}
    ratio: {trip: "requests >= 3 && totalFailures * 100 / requests == 66"}
    plain: {}
targets:
  apps:
    second: {circuitBreaker: second, circuitBreakerCacheSize: 2}
    retried: {circuitBreaker: second, retry: matching}
    ratio: {circuitBreaker: ratio}
    plain: {circuitBreaker: plain}
  actors:
    cart: {circuitBreaker: second, circuitBreakerScope: id}
    room: {circuitBreaker: second, circuitBreakerScope: type}`

func failTwice(t *testing.T, policy *Policy) {
	t.Helper()
	for range 2 {
		if err := once(t, policy, errDown); !errors.Is(err, errDown) {
			t.Fatalf("got %v", err)
		}
	}
}

func TestBreakerOpensProbesAndRecovers(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		f := given(t, breaking)
		policy := f.App("second", "m")
		failTwice(t, policy)
		time.Sleep(10 * time.Second)
		if refused := refusal(once(t, policy, nil)); refused == nil || !refused.Open || refused.RetryIn != 20*time.Second {
			t.Fatalf("while open: %+v", refused)
		}
		time.Sleep(20 * time.Second)
		_ = once(t, policy, errDown)
		time.Sleep(30 * time.Second)

		gate := make(chan error)
		for range 2 {
			go policy.Run(t.Context(), func(context.Context) error { return <-gate }) //nolint:errcheck // the states show the result
		}
		synctest.Wait()
		if refusal(once(t, policy, nil)) == nil {
			t.Error("a third probe was let through")
		}
		close(gate)
		synctest.Wait()
		if want := []State{Open, HalfOpen, Open, HalfOpen, Closed}; !slices.Equal(f.states, want) {
			t.Errorf("states %v, want %v", f.states, want)
		}
		if want := (Breaker{"app/second", "m", Closed}); !slices.Contains(f.Breakers(), want) {
			t.Errorf("listed %v", f.Breakers())
		}
	})
}

func TestWhatABreakerCounts(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		f := given(t, breaking)
		policy := f.App("retried", "m")
		left, leave := context.WithCancel(t.Context())
		leave()
		for range 5 {
			_ = once(t, policy, &StatusError{Code: 404})
			_ = once(t, policy, Permanent(errDown))
			_ = policy.Run(left, func(ctx context.Context) error { return ctx.Err() })
			_ = once(t, policy, Final(errDown))
			time.Sleep(time.Minute) // the interval forgets that one
		}
		if f.states != nil {
			t.Fatalf("states %v", f.states)
		}
		if pauses, err := waits(t.Context(), policy, errDown); len(pauses) != 1 || refusal(err) == nil {
			t.Errorf("an open breaker did not end the retries: %v, %v", pauses, err)
		}
	})
}

func TestTripExpressions(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		f := given(t, breaking)
		for app, results := range map[string][]error{
			"plain": slices.Repeat([]error{errDown}, 6),
			"ratio": {errDown, nil, errDown}, // 200 / 3 is 66 in CEL's integers
		} {
			for i, result := range append(results, nil) {
				if open := refusal(once(t, f.App(app, "m"), result)) != nil; open != (i == len(results)) {
					t.Errorf("%s: before call %d, open is %t", app, i, open)
				}
			}
		}
	})
}

func TestBreakerScopes(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		f := given(t, breaking)
		for _, policy := range []*Policy{f.App("second", "a"), f.Actor("cart", "a"), f.Actor("room", "a")} {
			failTwice(t, policy)
		}
		for name, test := range map[string]struct {
			policy *Policy
			open   bool
		}{
			"same method":           {f.App("second", "a"), true},
			"another method":        {f.App("second", "b"), false},
			"same actor":            {f.Actor("cart", "a"), true},
			"another actor, by id":  {f.Actor("cart", "b"), false},
			"another actor of type": {f.Actor("room", "b"), true},
		} {
			if open := refusal(once(t, test.policy, nil)) != nil; open != test.open {
				t.Errorf("%s: open is %t", name, open)
			}
		}
		f.App("second", "c")
		if err := once(t, f.App("second", "a"), nil); err != nil {
			t.Errorf("the cache kept a third breaker: %v", err)
		}
	})
}
