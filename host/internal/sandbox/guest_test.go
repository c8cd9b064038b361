package sandbox

import (
	"context"
	"errors"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/berth/berth/internal/testenv"
)

func fixed(wasm []byte) func() ([]byte, error) { return func() ([]byte, error) { return wasm, nil } }

func load(t testing.TB, engine *Engine, spec Spec) *Pool {
	t.Helper()
	pool, err := engine.Load(t.Context(), spec)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(pool.Close)
	return pool
}

// call runs one export on a pooled instance and returns the top of its stack.
func call(ctx context.Context, pool *Pool, name string, args ...uint64) (uint64, error) {
	inst, err := pool.Acquire(ctx)
	if err != nil {
		return 0, err
	}
	defer pool.Release(inst)
	stack := append(args, 0)
	err = inst.Call(ctx, name, stack)
	return stack[0], err
}

func mustCall(t testing.TB, pool *Pool, name string, args ...uint64) uint64 {
	t.Helper()
	result, err := call(t.Context(), pool, name, args...)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func wantFailure(t *testing.T, err error, cause Cause, message string) Error {
	t.Helper()
	failure, ok := errors.AsType[*Error](err)
	if !ok || failure.Cause != cause || !strings.Contains(failure.Message, message) {
		t.Fatalf("got %#v, want a %s that says %q", err, cause, message)
	}
	return *failure
}

func TestGoGuest(t *testing.T) {
	var stdout, stderr strings.Builder
	pool := load(t, New(Options{}), Spec{
		Wasm:   fixed(testenv.Wasm(t, "./testdata/guest")),
		WASI:   true,
		Limits: Limits{Memory: 32 << 20, Deadline: time.Minute},
		Stdout: func(_ *Instance, text []byte) { stdout.Write(text) },
		Stderr: func(_ *Instance, text []byte) { stderr.Write(text) },
	})
	briefly := func(name string, args ...uint64) error {
		mustCall(t, pool, "count") // so that the time goes to the call, not to starting an instance
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		defer cancel()
		_, err := call(ctx, pool, name, args...)
		return err
	}

	t.Run("has no files, sockets or environment", func(t *testing.T) {
		mustCall(t, pool, "look_around")
		if want := "env=0 read=false write=false socket=false"; stdout.String() != want || stderr.String() != "done" {
			t.Errorf("stdout %q, stderr %q", stdout.String(), stderr.String())
		}
	})
	t.Run("has real clocks and randomness", func(t *testing.T) {
		before := time.Now().UnixNano()
		if now := int64(mustCall(t, pool, "now")); now < before || now > time.Now().UnixNano() {
			t.Errorf("the guest's clock says %s", time.Unix(0, now))
		}
		if slept := time.Duration(mustCall(t, pool, "sleep", uint64(5*time.Millisecond))); slept < 5*time.Millisecond {
			t.Errorf("slept for %s", slept)
		}
		if first, second := mustCall(t, pool, "random"), mustCall(t, pool, "random"); first == second {
			t.Errorf("drew %d twice", first)
		}
	})
	t.Run("a panic names its message and place, and discards the instance", func(t *testing.T) {
		mustCall(t, pool, "count")
		_, err := call(t.Context(), pool, "explode")
		failure := wantFailure(t, err, Trapped, "panic: the fuse was lit")
		if !strings.Contains(failure.Stack, "main.explode") || !strings.Contains(failure.Stderr, "guest/main.go:") {
			t.Errorf("stack:\n%s\nstderr:\n%s", failure.Stack, failure.Stderr)
		}
		if count := uint32(mustCall(t, pool, "count")); count != 1 {
			t.Errorf("the next call saw count %d", count)
		}
	})
	t.Run("exit", func(t *testing.T) {
		_, err := call(t.Context(), pool, "quit")
		wantFailure(t, err, Exited, "code 3")
	})
	t.Run("memory is limited", func(t *testing.T) {
		_, err := call(t.Context(), pool, "hog")
		wantFailure(t, err, OutOfMemory, "32 MiB")
	})
	t.Run("sleep honours the deadline", func(t *testing.T) {
		wantFailure(t, briefly("sleep", uint64(time.Hour)), TimedOut, "timed out")
	})
	t.Run("a loop is stopped and named", func(t *testing.T) {
		if failure := wantFailure(t, briefly("spin"), TimedOut, "timed out"); !strings.Contains(failure.Stack, "spin") {
			t.Errorf("stack:\n%s", failure.Stack)
		}
	})
	t.Run("a spinning guest holds up neither the collector nor other calls", func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		var spinner sync.WaitGroup
		var err error
		spinner.Go(func() { _, err = call(ctx, pool, "spin") })
		testenv.Eventually(t, "the guest spins", func() bool { return pool.Stats().Busy == 1 })
		runtime.GC()
		mustCall(t, pool, "count")
		cancel()
		spinner.Wait()
		if wantFailure(t, err, Canceled, "stopped"); !errors.Is(err, context.Canceled) {
			t.Errorf("%v does not wrap context.Canceled", err)
		}
	})
}
