package resiliency

import (
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func examples(t *testing.T) *fixture {
	t.Helper()
	f, problems := loadFolder(t, "../../../../policies/examples/resiliency")
	if problems != nil {
		t.Fatal(problems)
	}
	return f
}

func TestRetryAfterExample(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		f := examples(t)
		pauses, _ := waits(t.Context(), f.App("payments", "a"), &StatusError{Code: 429, RetryAfter: 7 * time.Second})
		if !slices.Equal(pauses, slices.Repeat([]time.Duration{7 * time.Second}, 3)) {
			t.Errorf("with the header: %v", pauses)
		}
		if pauses, _ = waits(t.Context(), f.App("payments", "b"), &StatusError{Code: 429, RetryAfter: time.Hour}); pauses != nil {
			t.Errorf("with a long wait: %v", pauses)
		}
		if pauses, _ = waits(t.Context(), f.App("payments", "c"), errDown); len(pauses) != 3 || pauses[0] > time.Second {
			t.Errorf("without the header: %v", pauses)
		}
		if failures := f.Counts()["module_failed"]; failures != 0 {
			t.Errorf("%d failures", failures)
		}
	})
}

func TestRateLimitExample(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		policy := examples(t).App("search", "m")
		burst := func() int32 {
			var admitted atomic.Int32
			var calls sync.WaitGroup
			for range 50 {
				calls.Go(func() {
					if refused := refusal(once(t, policy, nil)); refused == nil {
						admitted.Add(1)
					} else if refused.Open || refused.RetryIn != 100*time.Millisecond {
						t.Errorf("%+v", refused)
					}
				})
			}
			calls.Wait()
			return admitted.Load()
		}
		for _, step := range []struct {
			after time.Duration
			want  int32
		}{{0, 10}, {900 * time.Millisecond, 0}, {200 * time.Millisecond, 10}, {time.Hour, 10}} {
			time.Sleep(step.after)
			if got := burst(); got != step.want {
				t.Errorf("after another %s, admitted %d", step.after, got)
			}
		}
	})
}

func TestBuiltInDecidesWhenAModuleFails(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		f := given(t, `
policies:
  retries: {r: {duration: 1s, maxRetries: 5}}
  circuitBreakers: {b: {trip: consecutiveFailures > 2}}
  modules: {m: {file: faulty.rego}}
targets:
  apps: {a: {retry: r, circuitBreaker: b, module: m}}`,
			"faulty.rego", "package resiliency\nadmit := \"maybe\"\nretry := {\"retry\": true, \"wait\": -1}\ntrip := true if input.target\ntrip := false if input.target")
		pauses, err := waits(t.Context(), f.App("a", "m"), errDown)
		if !slices.Equal(pauses, []time.Duration{time.Second, time.Second}) || refusal(err) == nil {
			t.Errorf("pauses %v, error %v", pauses, err)
		}
		if failures := f.Counts()["module_failed"]; failures != 9 {
			t.Errorf("counted %d failures of three hooks in three attempts", failures)
		}
	})
}
