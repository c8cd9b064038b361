// Package hookwasm runs modules that answer the ABI's policy hooks. Unlike an
// app, such a module can do nothing but compute and log.
package hookwasm

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/sandbox"
)

// Limits are those of every policy module, whatever its language.
var Limits = sandbox.Limits{Deadline: time.Second, IdleAfter: 10 * time.Minute}

const (
	maxFrame = 4 << 20
	// What one call may log.
	maxLogLines = 16
	maxLogLine  = 2 << 10
)

var handleSignature = sandbox.Signature{Params: sandbox.I32s(2, 0).Params, Results: []sandbox.ValueType{sandbox.I64}}

// Module is a loaded module. It is safe for concurrent use.
type Module struct {
	pool  *sandbox.Pool
	log   *slog.Logger
	hooks atomic.Pointer[[]string]
	// failures bounds the stacks that are logged.
	failures rate.Sometimes
}

// instance is what the host keeps for one running copy.
type instance struct {
	stack   [2]uint64
	waiting []byte // the frame that the guest reads next
	logged  int
}

// Load compiles a module and asks which hooks it has.
func Load(ctx context.Context, engine *sandbox.Engine, name string, wasm []byte, log *slog.Logger) (*Module, error) {
	info, err := sandbox.Inspect(wasm)
	if err != nil {
		return nil, err
	}
	if _, found := info.Exports[fmt.Sprint(abi.ExportVersionPrefix, abi.Version)]; !found || info.IsCommand() ||
		!info.Exports[abi.ExportHandle].Equal(handleSignature) {
		return nil, fmt.Errorf("the module is not a reactor for version %d of Berth's ABI; build it with this host's SDK (in Go, with -buildmode=c-shared)", abi.Version)
	}

	m := &Module{log: log.With("policy", name), failures: rate.Sometimes{Interval: time.Second}}
	m.pool, err = engine.Load(ctx, sandbox.Spec{
		Name:   name,
		Wasm:   func() ([]byte, error) { return wasm, nil },
		WASI:   true,
		Limits: Limits,
		Hosts: []sandbox.HostModule{{Name: abi.ImportModule, Functions: []sandbox.HostFunction{
			{Name: abi.ImportCall, Signature: sandbox.I32s(3, 1), Call: m.serveOp},
			{Name: abi.ImportRead, Signature: sandbox.I32s(2, 0), Call: read},
		}}},
		Prepare: func(inst *sandbox.Instance) { inst.State = new(instance) },
		Init: func(inst *sandbox.Instance) error {
			var manifest abi.Manifest
			err := exchange(context.Background(), inst, abi.CallDescribe, nil, &manifest)
			m.hooks.CompareAndSwap(nil, &manifest.Hooks)
			return err
		},
	})
	if err != nil {
		return nil, err
	}
	return m, nil
}

// Has reports whether the module declares a hook, such as abi.HookCheck.
func (m *Module) Has(hook string) bool { return slices.Contains(*m.hooks.Load(), hook) }

// Pool returns the module's instances, to close them or read their figures.
func (m *Module) Pool() *sandbox.Pool { return m.pool }

// Call runs one hook.
func (m *Module) Call(ctx context.Context, call abi.Call, request, reply abi.Frame) error {
	if err := m.pool.Admit(); err != nil {
		return err
	}
	defer m.pool.Leave()
	inst, err := m.pool.Acquire(ctx)
	if err != nil {
		return err
	}
	defer m.pool.Release(inst)
	err = exchange(ctx, inst, call, request, reply)
	if failure, stopped := errors.AsType[*sandbox.Error](err); stopped && failure.Cause != sandbox.Canceled {
		m.failures.Do(func() { m.log.ErrorContext(ctx, "policy hook stopped: "+failure.Message, "stack", failure.Stack) })
	}
	return err
}

func exchange(ctx context.Context, inst *sandbox.Instance, call abi.Call, request, reply abi.Frame) error {
	state := inst.State.(*instance)
	state.waiting, state.logged = abi.Append(state.waiting[:0], request), 0
	state.stack = [...]uint64{uint64(call), uint64(len(state.waiting))}
	if err := inst.Call(ctx, abi.ExportHandle, state.stack[:]); err != nil {
		return err
	}

	pointer, length := abi.SplitResult(state.stack[0])
	size := max(int64(length), -int64(length))
	if size > maxFrame {
		return fmt.Errorf("the module's reply is larger than %d MiB", maxFrame>>20)
	}
	frame, err := inst.View(pointer, uint32(size))
	if err != nil {
		inst.Discard()
		return err
	}
	if length >= 0 {
		return abi.Decode(bytes.Clone(frame), reply) // the reply points into what it is decoded from
	}
	failure := new(abi.Error)
	if err := abi.Decode(frame, failure); err != nil {
		return err
	}
	return failure
}

func read(inst *sandbox.Instance, stack []uint64) {
	into, waiting := inst.MustView(stack[0], stack[1]), inst.State.(*instance).waiting
	if len(into) != len(waiting) {
		inst.Trap(errors.New("it read a frame with the wrong length"))
	}
	copy(into, waiting)
}

func (m *Module) serveOp(inst *sandbox.Instance, stack []uint64) {
	state := inst.State.(*instance)
	var line abi.Log
	var refusal abi.Frame
	switch frame := inst.MustView(stack[1], stack[2]); {
	case abi.Op(stack[0]) != abi.OpLog:
		refusal = &abi.Error{Code: abi.CodeDenied, Message: "a policy hook can only log"}
	case state.logged == maxLogLines || len(frame) > maxLogLine:
		refusal = &abi.Error{Code: abi.CodeLimit, Message: "the hook has logged too much"}
	case abi.Decode(frame, &line) != nil:
		refusal = &abi.Error{Code: abi.CodeInvalid, Message: "the log frame is malformed"}
	default:
		state.logged++
		m.log.Log(inst.Context(), slog.Level(line.Level), line.Message)
	}
	state.waiting = abi.Append(state.waiting[:0], refusal)
	stack[0] = uint64(uint32(-int32(len(state.waiting))))
}
