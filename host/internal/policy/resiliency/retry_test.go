package resiliency

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"
)

const retrying = `
policies:
  timeouts: {short: 250}
  retries:
    thrice: {duration: 2s, maxRetries: 3, matching: {httpStatusCodes: "429, 500-599", gRPCStatusCodes: 14}}
    forever: {}
    growing: {policy: exponential, maxInterval: 10s}
targets:
  apps:
    thrice: {retry: thrice, timeout: short}
    forever: {retry: forever}
    growing: {retry: growing}`

func TestWhatIsRetried(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		policy := given(t, retrying).App("thrice", "m")
		for failure, retries := range map[error]int{
			nil:                            0,
			errDown:                        3,
			&StatusError{Code: 429}:        3,
			&StatusError{Code: 503}:        3,
			&StatusError{Code: 404}:        0,
			&StatusError{Code: 14}:         3,
			&StatusError{Code: 5}:          0,
			Permanent(errDown):             0,
			Final(&StatusError{Code: 503}): 0,
		} {
			pauses, err := waits(t.Context(), policy, failure)
			if !slices.Equal(pauses, slices.Repeat([]time.Duration{2 * time.Second}, retries)) || !errors.Is(err, failure) {
				t.Errorf("%v: pauses %v, error %v", failure, pauses, err)
			}
		}
	})
}

func TestUnlimitedRetriesEndWithTheCaller(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour+time.Second)
		defer cancel()
		pauses, err := waits(ctx, given(t, retrying).App("forever", "m"), &StatusError{Code: 500})
		if len(pauses) != 720 || !errors.Is(err, context.DeadlineExceeded) || is[*StatusError](err) {
			t.Errorf("%d retries, error %v", len(pauses), err)
		}
	})
}

func TestExponentialBackoff(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		began := time.Now()
		pauses, _ := waits(t.Context(), given(t, retrying).App("growing", "m"), errDown)
		interval := 500 * time.Millisecond
		for i, pause := range pauses {
			if pause < interval/2-time.Millisecond || pause > interval*3/2+time.Millisecond {
				t.Errorf("pause %d is %s, not within half of %s", i, pause, interval)
			}
			interval = min(interval*3/2, 10*time.Second)
		}
		if took := time.Since(began); took > 15*time.Minute || took < 14*time.Minute {
			t.Errorf("gave up after %s", took)
		}
		if slices.Min(pauses[20:]) > 9*time.Second || slices.Max(pauses[20:]) < 11*time.Second {
			t.Errorf("no jitter in %v", pauses[20:])
		}
	})
}

func TestEachAttemptHasItsOwnTimeout(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		f, began := given(t, retrying), time.Now()
		err := f.App("thrice", "m").Run(t.Context(), func(ctx context.Context) error {
			<-ctx.Done()
			return errDown
		})
		if took := time.Since(began); took != 7*time.Second || !errors.Is(err, context.DeadlineExceeded) || !errors.Is(err, errDown) {
			t.Errorf("took %s, error %v", took, err)
		}
		if counts := f.Counts(); counts["timed_out"] != 4 || counts["retried"] != 3 {
			t.Errorf("counted %v", counts)
		}
	})
}

func TestStreamKeepsTheLastAttemptAlive(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		var attempts []context.Context
		release, err := given(t, retrying).App("thrice", "m").Stream(t.Context(), func(ctx context.Context) error {
			attempts = append(attempts, ctx)
			return &StatusError{Code: 503}
		})
		if !is[*StatusError](err) || attempts[2].Err() == nil || attempts[3].Err() != nil {
			t.Errorf("error %v, contexts %v and %v", err, attempts[2].Err(), attempts[3].Err())
		}
		if release(); attempts[3].Err() == nil {
			t.Error("release left the context alive")
		}
	})
}

const everything = `
policies:
  timeouts: {t: 5s}
  retries: {r: {maxRetries: 3}}
  circuitBreakers: {b: {}}
targets:
  apps:
    all: {timeout: t, retry: r, circuitBreaker: b}
    untimed: {retry: r, circuitBreaker: b}`

func TestHealthyCallsLoadNoModule(t *testing.T) {
	f := given(t, everything)
	ctx, op := t.Context(), func(context.Context) error { return nil }
	if allocations := testing.AllocsPerRun(100, func() { _ = f.App("untimed", "m").Run(ctx, op) }); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
	if loads := f.App("untimed", "m").builtIn().(regoModule).Pool().Stats().Loads; loads != 0 {
		t.Errorf("the module was loaded %d times", loads)
	}
}

func BenchmarkHealthyCall(b *testing.B) {
	f := given(b, everything)
	ctx, op := b.Context(), func(context.Context) error { return nil }
	for _, app := range []string{"unlisted", "untimed", "all"} {
		b.Run(app, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				_ = f.App(app, "m").Run(ctx, op)
			}
		})
	}
}

func BenchmarkRetryDecision(b *testing.B) {
	policy := given(b, everything).App("all", "m")
	policy.decide(b.Context(), retryHook, &situation{Attempt: 1})
	for b.Loop() {
		if !policy.decide(b.Context(), retryHook, &situation{Attempt: 1}).yes {
			b.Fatal("no retry")
		}
	}
}

func TestTimeoutEndsWhetherOrNotItIsWaitedOn(t *testing.T) {
	onFakeClock(t, func(t *testing.T) {
		for _, waitedOn := range []bool{false, true} {
			for ending, want := range map[string]error{"time": context.DeadlineExceeded, "parent": context.Canceled, "release": context.Canceled} {
				parent, cancel := context.WithCancel(t.Context())
				ctx, release := withTimeout(parent, time.Second)
				watched, stop := ctx, func() {}
				if waitedOn {
					watched, stop = context.WithCancel(ctx)
				}
				if deadline, _ := watched.Deadline(); watched.Err() != nil || time.Until(deadline) != time.Second {
					t.Errorf("at the start: %v, %v", watched.Err(), deadline)
				}
				map[string]func(){"time": func() { time.Sleep(2 * time.Second) }, "parent": cancel, "release": release}[ending]()
				if err := watched.Err(); !errors.Is(err, want) {
					t.Errorf("ended by %s, waited on %t: %v", ending, waitedOn, err)
				}
				<-watched.Done()
				stop()
				release()
				cancel()
			}
		}
	})
}
