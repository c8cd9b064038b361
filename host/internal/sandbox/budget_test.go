package sandbox

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	w "github.com/berth/berth/host/internal/sandbox/wasmtest"
)

const mib = 1 << 20

// hungry starts with so many MiB. Its export "eat" grows by some more, and then calls the host.
func hungry(starts int, host func()) Spec {
	return Spec{
		Hosts: []HostModule{{"test", []HostFunction{{"host", I32s(0, 0), func(*Instance, []uint64) { host() }}}}},
		Wasm: fixed(w.Module{Pages: 16 * starts, Funcs: []w.Func{
			{From: "test", Name: "host"},
			{Name: "eat", Params: 1, Body: w.Seq(w.Get(0), w.Const(16), w.Mul, w.MemoryGrow, w.Drop, w.Call(0))},
			{Name: "dive", Params: 1, Body: w.Seq(w.Get(0), w.If(w.Seq(w.Get(0), w.Const(1), w.Sub, w.Call(2)), w.Call(0)))},
		}}.Bytes()),
	}
}

// budgeted returns an engine that must have given everything back by the end of the test.
func budgeted(t *testing.T, size int64) *Engine {
	engine := New(Options{MemoryBudget: size})
	t.Cleanup(func() {
		if used, _ := engine.Memory(); used != 0 || len(engine.budget.pools) != 0 {
			t.Errorf("%d bytes and %d pools are still counted", used, len(engine.budget.pools))
		}
	})
	return engine
}

func TestIdleInstancesMakeWay(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		engine := budgeted(t, 32*mib)
		older := load(t, engine, hungry(10, func() {}))
		settle(DefaultIdleAfter / 2)
		newer, third := load(t, engine, hungry(12, func() {})), load(t, engine, hungry(12, func() {}))
		if a, b := older.Stats(), newer.Stats(); a.Idle != 0 || a.Evicted != 1 || b.Idle != 1 {
			t.Errorf("the older has %+v, the newer %+v", a, b)
		}
		mustCall(t, third, "eat", 15)
		if s := newer.Stats(); s.Idle != 0 {
			t.Errorf("after another instance grew: %+v", s)
		}
		mustCall(t, older, "eat", 0)
	})
}

func TestCallsWaitForTheInstancesThatFit(t *testing.T) {
	for _, fresh := range []bool{false, true} {
		inBubble(t, func(t *testing.T) {
			gate := make(chan struct{})
			spec := hungry(10, func() { <-gate })
			spec.Fresh = fresh
			pool := load(t, budgeted(t, 48*mib), spec)
			var calls sync.WaitGroup
			for range 20 {
				calls.Go(func() {
					if _, err := call(t.Context(), pool, "eat", 0); err != nil {
						t.Error(err)
					}
				})
			}
			settle(2 * memoryPatience)
			if s := pool.Stats(); s.Busy != 3 || s.Waiting != 17 {
				t.Errorf("while blocked: %+v", s)
			}
			close(gate)
			calls.Wait()
		})
	}
}

func TestWithoutRoomACallWaitsAndIsThenRefused(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		engine, gate := budgeted(t, 32*mib), make(chan struct{})
		large, small := load(t, engine, hungry(20, func() {})), hungry(1, func() {})
		hog := load(t, engine, hungry(20, func() { <-gate }))
		var calls sync.WaitGroup
		calls.Go(func() { mustCall(t, hog, "eat", 0) })
		settle(time.Second)

		began := time.Now()
		if _, err := call(t.Context(), large, "eat", 0); !errors.Is(err, ErrBusy) || time.Since(began) < memoryPatience {
			t.Errorf("starting gave %v after %s", err, time.Since(began))
		}
		// This guest takes no notice when it is refused.
		growing := load(t, engine, small)
		if _, err := call(t.Context(), growing, "eat", 20); !errors.Is(err, ErrBusy) || growing.Stats().Rejected != 1 {
			t.Errorf("growing gave %v", err)
		}
		time.AfterFunc(memoryPatience/2, func() { close(gate) })
		mustCall(t, growing, "eat", 20)
		calls.Wait()
	})
}

func TestWhatCanNeverFitIsNotBusy(t *testing.T) {
	engine := budgeted(t, 8*mib)
	if _, err := engine.Load(t.Context(), hungry(9, nil)); err == nil || errors.Is(err, ErrBusy) {
		t.Errorf("loading gave %v", err)
	}
	_, err := call(t.Context(), load(t, engine, hungry(1, nil)), "eat", 9)
	wantFailure(t, err, OutOfMemory, "budget is 8 MiB")
	for len(engine.budget.loadedPools()) > 1 { // the refused one closes in the background
		runtime.Gosched()
	}
}

func TestABusyPoolCannotStarveAnother(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		engine := budgeted(t, 48*mib)
		quiet := load(t, engine, hungry(25, func() {}))
		busy := load(t, engine, hungry(10, func() { time.Sleep(20 * time.Millisecond) }))
		var stop atomic.Bool
		var calls sync.WaitGroup
		for range 20 {
			calls.Go(func() {
				for !stop.Load() {
					if _, err := call(t.Context(), busy, "eat", 0); err != nil {
						t.Error(err)
					}
					if used, limit := engine.Memory(); used > limit {
						t.Errorf("%d bytes are in use", used)
					}
				}
			})
		}
		settle(time.Second)
		if _, err := call(t.Context(), quiet, "eat", 0); err != nil || quiet.Stats().Evicted == 0 {
			t.Errorf("got %v, with %+v", err, quiet.Stats())
		}
		stop.Store(true)
		calls.Wait()
	})
}

func TestANativeStackIsCountedAndGivenBack(t *testing.T) {
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	engine := budgeted(t, 1024*mib)
	var atBottom int64
	pool := load(t, engine, hungry(1, func() { atBottom, _ = engine.Memory() }))
	before := heap()
	mustCall(t, pool, "dive", 500_000)
	if used, _ := engine.Memory(); atBottom < 8*mib || used > 2*mib {
		t.Errorf("counted %d bytes at the bottom, and %d afterwards", atBottom, used)
	}
	if kept := heap() - before; kept > mib || pool.Stats().Idle != 1 {
		t.Errorf("a warm instance keeps %d bytes: %+v", kept, pool.Stats())
	}
	mustCall(t, pool, "dive", 10)

	_, err := call(t.Context(), load(t, budgeted(t, 4*mib), hungry(1, nil)), "dive", 500_000)
	wantFailure(t, err, OutOfMemory, "budget is 4 MiB")
}

func TestALateResultIsAFailure(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		spec := hungry(1, func() { time.Sleep(time.Second) })
		pool := load(t, New(Options{}), spec)
		mustCall(t, pool, "eat", 0)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second/2)
		defer cancel()
		_, err := call(ctx, pool, "eat", 0)
		wantFailure(t, err, TimedOut, "deadline exceeded")

		spec.Limits.Deadline = time.Second / 2
		_, err = call(t.Context(), load(t, New(Options{}), spec), "eat", 0)
		wantFailure(t, err, TimedOut, "deadline of 500ms")
	})
}
