package sandbox

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	w "github.com/berth/berth/host/internal/sandbox/wasmtest"
)

// tiny is a module whose export "host" calls the given function with two i32s.
func tiny(limits Limits, host func(*Instance, []uint64)) Spec {
	countDown := w.Seq(w.Get(0), w.Const(1), w.Sub)
	return Spec{
		Limits: limits,
		Hosts:  []HostModule{{"test", []HostFunction{{"host", I32s(2, 0), host}}}},
		Wasm: fixed(w.Module{Pages: 1, Funcs: []w.Func{
			{From: "test", Name: "host", Params: 2},
			{Name: "fork", Params: 1, Body: w.Seq(w.Get(0), w.If(w.Seq(countDown, w.Call(1), countDown, w.Call(1)), nil))},
			{Name: "dive", Body: w.Call(2)},
			{Name: "host", Params: 2, Body: w.Seq(w.Get(0), w.Get(1), w.Call(0))},
			{Name: "pester", Body: w.Loop(w.Const(0), w.Const(0), w.Call(0), w.Br(0))},
			{Name: "crash", Body: w.Unreachable},
			{Name: "grow", Params: 1, Results: 1, Body: w.Seq(w.Get(0), w.MemoryGrow)},
			{Name: "count", Results: 1, Body: w.Seq(w.Const(0), w.Const(0), w.Load, w.Const(1), w.Add, w.Store, w.Const(0), w.Load)},
		}}.Bytes()),
	}
}

func TestDeadline(t *testing.T) {
	pool := load(t, New(Options{}), tiny(Limits{Deadline: 30 * time.Millisecond}, func(inst *Instance, stack []uint64) {
		if uint32(stack[0]) == 0 {
			time.Sleep(10 * time.Millisecond)
			return
		}
		<-inst.Context().Done()
		inst.Trap(inst.Context().Err())
	}))

	_, err := call(t.Context(), pool, "fork", 200)
	if failure := wantFailure(t, err, TimedOut, "deadline of 30ms"); !strings.HasPrefix(failure.Stack, "fork(i32)\nfork(i32)") {
		t.Errorf("stack:\n%s", failure.Stack)
	}
	_, err = call(t.Context(), pool, "pester")
	wantFailure(t, err, TimedOut, "deadline of 30ms")
	if _, err = call(t.Context(), pool, "host", 1, 0); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a blocked host function gave %v", err)
	}
}

func TestTraps(t *testing.T) {
	pool := load(t, New(Options{}), tiny(Limits{}, func(inst *Instance, stack []uint64) { inst.MustView(stack[0], stack[1]) }))
	_, err := call(t.Context(), pool, "crash")
	wantFailure(t, err, Trapped, "unreachable")
	_, err = call(t.Context(), pool, "dive")
	wantFailure(t, err, Trapped, "stack overflow")

	mustCall(t, pool, "host", 65535, 1)
	for _, view := range [][]uint64{{65535, 2}, {65537, 0}, {1<<32 - 1, 2}, {2, 1<<32 - 1}} {
		if _, err := call(t.Context(), pool, "host", view...); !errors.Is(err, ErrOutOfBounds) {
			t.Errorf("viewing %v gave %v", view, err)
		}
	}
	if got := pool.Stats().Failures[Trapped]; got != 6 {
		t.Errorf("counted %d traps", got)
	}
}

func TestMemoryLimit(t *testing.T) {
	pool := load(t, New(Options{}), tiny(Limits{Memory: 4 << 16}, nil))
	if got := int32(mustCall(t, pool, "grow", 4)); got != -1 {
		t.Errorf("growing past the limit gave %d", got)
	}
	inst, err := pool.Acquire(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer pool.Release(inst)
	if err := errors.Join(inst.GrowTo(3<<16+1), inst.Write(4<<16-2, []byte("ok"))); err != nil {
		t.Error(err)
	}
	if inst.GrowTo(4<<16+1) == nil || inst.Write(4<<16-1, []byte("no")) == nil {
		t.Error("the host went past the limit")
	}
	// A refusal in an earlier call is not the cause of this failure.
	wantFailure(t, inst.Call(t.Context(), "crash", nil), Trapped, "unreachable")
}

func TestNestedCallFailsTheOuterOne(t *testing.T) {
	pool := load(t, New(Options{}), tiny(Limits{}, func(inst *Instance, _ []uint64) { _ = inst.Call(inst.Context(), "crash", nil) }))
	_, err := call(t.Context(), pool, "host", 0, 0)
	wantFailure(t, err, Trapped, "unreachable")
}

func TestAnExportCannotBeEnteredTwice(t *testing.T) {
	pool := load(t, New(Options{}), tiny(Limits{}, func(inst *Instance, _ []uint64) { _ = inst.Call(inst.Context(), "host", make([]uint64, 3)) }))
	_, err := call(t.Context(), pool, "host", 0, 0)
	wantFailure(t, err, Trapped, "called again")
}

func TestLoadRefusals(t *testing.T) {
	module := func(m w.Module) Spec {
		spec := tiny(Limits{Deadline: 20 * time.Millisecond, Memory: 1 << 20}, nil)
		spec.Wasm = fixed(m.Bytes())
		return spec
	}
	function := func(f w.Func) Spec { return module(w.Module{Funcs: []w.Func{f}}) }
	spin := w.Loop(w.Br(0))
	for want, spec := range map[string]Spec{
		`"fetch" from "js", but the host offers only [test]`: function(w.Func{From: "js", Name: "fetch"}),
		`"fd_write" from "wasi_snapshot_preview1"`:           function(w.Func{From: "wasi_snapshot_preview1", Name: "fd_write"}),
		`"yield" from "berth:meter"`:                         function(w.Func{From: "berth:meter", Name: "yield"}),
		`"other" from "test", which has no such function`:    function(w.Func{From: "test", Name: "other"}),
		"as [i32] -> [], but it is [i32 i32] -> []":          function(w.Func{From: "test", Name: "host", Params: 1}),
		"does not compile":                                   function(w.Func{Name: "f", Body: w.Add}),
		"starting the module: the guest timed out":           function(w.Func{Name: "_initialize", Body: spin}),
		"deadline of 20ms":                                   module(w.Module{Start: "f", Funcs: []w.Func{{Name: "f", Body: spin}}}),
		"2 MiB of memory, over its limit of 1 MiB":           module(w.Module{Pages: 32}),
		"the limit is 64 MiB":                                {Wasm: fixed(make([]byte, MaxModuleSize+1))},
	} {
		if _, err := New(Options{}).Load(t.Context(), spec); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func warmCall(t testing.TB) func() {
	pool := load(t, New(Options{}), tiny(Limits{}, func(*Instance, []uint64) {}))
	ctx, stack := t.Context(), make([]uint64, 2)
	return func() {
		if err := pool.Admit(); err != nil {
			t.Fatal(err)
		}
		defer pool.Leave()
		inst, err := pool.Acquire(ctx)
		if err != nil {
			t.Fatal(err)
		}
		defer pool.Release(inst)
		if err := inst.Call(ctx, "host", stack); err != nil {
			t.Fatal(err)
		}
	}
}

func TestWarmCallDoesNotAllocate(t *testing.T) {
	if allocations := testing.AllocsPerRun(100, warmCall(t)); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func BenchmarkWarmCall(b *testing.B) {
	call := warmCall(b)
	b.ReportAllocs()
	for b.Loop() {
		call()
	}
}
