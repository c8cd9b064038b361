package sandbox

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"
	"github.com/tetratelabs/wazero/experimental"
)

// Instance is one running copy of a module. It belongs to whoever acquired it,
// and is not safe for concurrent use.
type Instance struct {
	// State is the caller's, for as long as the instance lives.
	State any
	// User is the caller's, from Acquire until Release clears it.
	User any

	pool    *Pool
	module  api.Module
	memory  linearMemory
	exports []*export
	carrier carrier
	stderr  lastWords
	script  *scriptRun // nil unless the module is JavaScript
	failure error      // set once the instance must not run again
	idleFor int        // sweeps since it was last used; the pool's lock guards it

	// Bytes in the engine's budget: all that is counted for it, and the part that never changes.
	charged, overhead int64

	// The call in progress.
	ctx      context.Context
	deadline time.Duration // on the clock of sinceStart
	bounded  context.Context
	cancel   context.CancelFunc
	trapped  error
}

var processStart = time.Now()

// sinceStart reads only the monotonic clock, at half the cost of time.Now.
func sinceStart() time.Duration { return time.Since(processStart) }

// newInstance takes over the bytes that have been reserved for it.
func newInstance(pool *Pool, c *code, reserved int64) (*Instance, error) {
	inst, err := emptyInstance(pool, c, reserved, pool.spec.Limits.Memory)
	if err != nil {
		return nil, err
	}
	if err := inst.start(c); err != nil {
		inst.close()
		return nil, fmt.Errorf("starting the module: %w", err)
	}
	inst.User = nil
	inst.refund(inst.footprint(uint64(inst.MemorySize())))
	c.startsWith.Store(inst.charged)
	return inst, nil
}

func emptyInstance(pool *Pool, c *code, reserved int64, memoryLimit uint64) (*Instance, error) {
	inst := &Instance{pool: pool, charged: reserved, overhead: c.overhead()}
	inst.carrier, inst.memory.owner = carrier{context.Background(), inst}, inst
	if err := inst.memory.open(c.info.Memory, memoryLimit); err != nil {
		inst.refund(0)
		return nil, fmt.Errorf("reserving memory for an instance: %w", err)
	}
	return inst, nil
}

func (inst *Instance) instantiate(c *code) error {
	// Instantiating runs the module's start section, so it is a call like any other.
	inst.begin(inst.pool.lifetime)
	withMemory := &carrier{experimental.WithMemoryAllocator(context.Background(), &inst.memory), inst}
	module, err := c.runtime.InstantiateModule(withMemory, c.module, wazero.NewModuleConfig().WithName("").WithStartFunctions())
	inst.end()
	if err != nil {
		return inst.fail(err)
	}
	inst.module = module
	return nil
}

func (inst *Instance) start(c *code) error {
	spec := &inst.pool.spec
	if spec.Prepare != nil {
		spec.Prepare(inst)
	}
	err := inst.instantiate(c)
	switch _, reactor := c.info.Exports["_initialize"]; {
	case err != nil:
	case c.script != nil:
		err = inst.startScript(c)
	case reactor:
		err = inst.Call(inst.pool.lifetime, "_initialize", nil)
	}
	if err == nil && spec.Init != nil {
		err = spec.Init(inst)
	}
	return cmp.Or(err, inst.failure)
}

func (inst *Instance) close() {
	if inst.module != nil {
		_ = inst.module.Close(context.Background()) // it has no files to fail on
	}
	inst.pool.memory.Add(-inst.memory.reported)
	inst.memory.close()
	inst.refund(0)
}

// Call runs an exported function. The stack holds its parameters and then its
// results, and must have room for both. The guest is stopped at the pool's
// deadline or when ctx ends.
//
// If the guest fails, the error is an *Error and Release discards the instance.
// A guest that returns after the deadline has failed too. So has one that needed
// memory which other calls held, but that error is an ErrBusy.
//
// A host function may Call an export that is not already running; that shares
// the outer call's context and deadline.
func (inst *Instance) Call(ctx context.Context, name string, stack []uint64) error {
	if inst.script != nil {
		return inst.callScript(ctx, name, stack)
	}
	return inst.callWasm(ctx, name, stack)
}

func (inst *Instance) callWasm(ctx context.Context, name string, stack []uint64) error {
	if inst.failure != nil {
		return inst.failure
	}
	called := inst.export(name)
	switch {
	case called == nil:
		return fmt.Errorf("the module does not export the function %q", name)
	case called.running: // the second call would write over the native stack of the first
		return inst.fail(fmt.Errorf("%s was called again before it had returned", name))
	}
	outermost := inst.ctx == nil
	if outermost {
		inst.begin(ctx)
		defer inst.end()
	}
	called.running = true
	err := called.function.CallWithStack(&inst.carrier, stack)
	called.running = false
	if inst.giveBackStack(called); err == nil && outermost {
		err = inst.lateness()
	}
	if err != nil {
		return inst.fail(err)
	}
	return inst.failure // a nested call may have failed
}

// lateness returns an error once the pool's deadline or the context's has passed.
func (inst *Instance) lateness() error {
	if sinceStart() >= inst.deadline {
		return overdue{inst.pool.spec.Limits.Deadline}
	}
	if err := inst.ctx.Err(); errors.Is(err, context.DeadlineExceeded) {
		return interrupted{err}
	}
	return nil
}

// Global returns the value of an exported global.
func (inst *Instance) Global(name string) (value uint64, exported bool) {
	global := inst.module.ExportedGlobal(name)
	if global == nil {
		return 0, false
	}
	return global.Get(), true
}

func (inst *Instance) begin(ctx context.Context) {
	inst.ctx, inst.deadline = ctx, sinceStart()+inst.pool.spec.Limits.Deadline
	inst.memory.refused = false
	inst.stderr.reset()
}

func (inst *Instance) end() {
	if inst.cancel != nil {
		inst.cancel()
	}
	inst.ctx, inst.bounded, inst.cancel = nil, nil, nil
}

// Context returns, to a host function, the call's context with the guest's
// deadline added. It ends when the call returns. The first use in a call starts
// a timer, so ask only for work that can block.
func (inst *Instance) Context() context.Context {
	if inst.bounded == nil {
		inst.bounded, inst.cancel = context.WithTimeout(inst.ctx, inst.deadline-sinceStart())
	}
	return inst.bounded
}

// Trap ends the call from within a host function, and does not return. The
// call's *Error wraps err.
func (inst *Instance) Trap(err error) {
	inst.trapped = err
	panic(err) // wazero recovers it and adds the guest's stack
}

// Discard keeps an instance whose state is in doubt from being used again.
func (inst *Instance) Discard() {
	if inst.failure == nil {
		inst.failure = errDiscarded
	}
}

// Err tells a host function that computes for long why the call must end, or
// returns nil. Unlike Context it starts no timer. Pass the error to Trap.
func (inst *Instance) Err() error {
	if inst.failure != nil {
		return inst.failure
	}
	if sinceStart() >= inst.deadline {
		return overdue{inst.pool.spec.Limits.Deadline}
	}
	if err := inst.ctx.Err(); err != nil {
		return interrupted{err}
	}
	return nil
}

func (inst *Instance) trapIfOverdue() {
	if err := inst.Err(); err != nil {
		inst.Trap(err)
	}
}

// sleep waits, but traps at the deadline.
func (inst *Instance) sleep(wait time.Duration) {
	timer := time.NewTimer(min(wait, inst.deadline-sinceStart()))
	select {
	case <-timer.C:
	case <-inst.ctx.Done():
	}
	timer.Stop()
	inst.trapIfOverdue()
}

// yield is what metered code calls. Every host call checks the deadline, so it
// only has to count the native stack, which grows without notice.
func yield(inst *Instance, _ []uint64) {
	if !inst.afford(inst.footprint(uint64(inst.MemorySize()))) {
		inst.Trap(inst.failure)
	}
}
