package sandbox

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// serve is one whole call, as a host makes it.
func serve(ctx context.Context, pool *Pool) error {
	if err := pool.Admit(); err != nil {
		return err
	}
	defer pool.Leave()
	_, err := call(ctx, pool, "host", 0, 0)
	return err
}

// settle lets the pool's timers run.
func settle(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// inBubble runs a test on a fake clock, and lets the pool's last timers fire.
func inBubble(t *testing.T, test func(t *testing.T)) {
	synctest.Test(t, func(t *testing.T) {
		t.Cleanup(func() { settle(time.Minute) })
		test(t)
	})
}

func TestCallsQueueToABoundThenAreRefused(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		gate := make(chan struct{})
		pool := load(t, New(Options{}), tiny(Limits{Instances: 8, Queue: 100}, func(*Instance, []uint64) { <-gate }))
		var served, refused atomic.Int32
		var calls sync.WaitGroup
		for range 2000 {
			calls.Go(func() {
				switch err := serve(t.Context(), pool); {
				case err == nil:
					served.Add(1)
				case errors.Is(err, ErrBusy):
					refused.Add(1)
				}
			})
		}
		settle(time.Second)
		if s := pool.Stats(); s.Busy != 8 || s.Waiting != 100 || s.Rejected != 1892 {
			t.Errorf("while blocked: %+v", s)
		}
		close(gate)
		calls.Wait()
		if served.Load() != 108 || refused.Load() != 1892 {
			t.Errorf("served %d, refused %d", served.Load(), refused.Load())
		}
	})
}

func TestShortCallsShareFewInstances(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		cores := runtime.GOMAXPROCS(0)
		pool := load(t, New(Options{}), tiny(Limits{Instances: cores + 50}, func(*Instance, []uint64) { time.Sleep(longCall / 4) }))
		var calls sync.WaitGroup
		for range 1000 {
			calls.Go(func() {
				if err := serve(t.Context(), pool); err != nil {
					t.Error(err)
				}
			})
		}
		calls.Wait()
		if started := pool.Stats().Started; started > uint64(cores) {
			t.Errorf("started %d instances for %d cores", started, cores)
		}
	})
}

func TestWaiterGivesUp(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		pool := load(t, New(Options{}), tiny(Limits{Instances: 1}, nil))
		held, _ := pool.Acquire(t.Context())
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := pool.Acquire(ctx); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
		pool.Release(held)
		if s := pool.Stats(); s.Idle != 1 || s.Waiting != 0 {
			t.Errorf("%+v", s)
		}
	})
}

func TestWaitersOutliveCrashes(t *testing.T) {
	pool := load(t, New(Options{}), tiny(Limits{Instances: 1}, nil))
	var calls sync.WaitGroup
	for range 50 {
		calls.Go(func() {
			_, err := call(t.Context(), pool, "crash")
			if _, trapped := errors.AsType[*Error](err); !trapped {
				t.Errorf("got %v", err)
			}
		})
	}
	calls.Wait()
	if s := pool.Stats(); s.Started != 50 || s.Memory != 0 {
		t.Errorf("%+v", s)
	}
}

func TestCloseWaitsForAdmittedCalls(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		pool := load(t, New(Options{}), tiny(Limits{}, nil))
		if err := pool.Admit(); err != nil {
			t.Fatal(err)
		}
		var closed atomic.Bool
		go func() {
			pool.Close()
			closed.Store(true)
		}()
		settle(time.Second)
		if err := pool.Admit(); !errors.Is(err, ErrClosed) {
			t.Errorf("a new call got %v", err)
		}
		if mustCall(t, pool, "count"); closed.Load() {
			t.Error("Close did not wait")
		}
		pool.Leave()
		settle(time.Second)
		if _, err := pool.Acquire(t.Context()); !errors.Is(err, ErrClosed) || !closed.Load() || pool.Stats().Loaded {
			t.Errorf("after the last call: %v, %+v", err, pool.Stats())
		}
	})
}

func TestIdlePoolUnloadsAndComesBack(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		pool := New(Options{}).Lazy(tiny(Limits{IdleAfter: time.Minute}, nil))
		defer pool.Close()
		if pool.Stats().Loaded {
			t.Error("a lazy pool loaded before its first use")
		}
		mustCall(t, pool, "count")
		settle(59 * time.Second)
		if count := uint32(mustCall(t, pool, "count")); count != 2 || pool.Stats().Memory != 1<<16 {
			t.Errorf("count %d, %+v", count, pool.Stats())
		}
		settle(80 * time.Second)
		if s := pool.Stats(); s.Loaded || s.Idle != 0 || s.Memory != 0 {
			t.Errorf("when idle: %+v", s)
		}
		if count := uint32(mustCall(t, pool, "count")); count != 1 || pool.Stats().Loads != 2 {
			t.Errorf("count %d, %+v", count, pool.Stats())
		}
	})
}

func TestFailedLoadIsTriedAgain(t *testing.T) {
	spec := tiny(Limits{}, nil)
	wasm, missing := spec.Wasm, errors.New("the file is gone")
	failure := missing
	spec.Wasm = func() ([]byte, error) {
		if failure != nil {
			return nil, failure
		}
		return wasm()
	}
	pool := New(Options{}).Lazy(spec)
	defer pool.Close()
	if _, err := pool.Acquire(t.Context()); !errors.Is(err, missing) {
		t.Errorf("got %v", err)
	}
	failure = nil
	mustCall(t, pool, "count")
}

func TestFreshInstancesKeepNothing(t *testing.T) {
	spec := tiny(Limits{}, nil)
	spec.Fresh = true
	pool := load(t, New(Options{}), spec)
	for range 3 {
		if count := uint32(mustCall(t, pool, "count")); count != 1 {
			t.Errorf("count %d", count)
		}
	}
}
