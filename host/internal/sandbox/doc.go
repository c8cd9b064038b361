// Package sandbox runs WebAssembly modules under limits on time, memory and
// concurrency. It knows no ABI: callers bring host functions and call exports.
//
//	pool, err := engine.Load(ctx, spec)
//	...
//	if err := pool.Admit(); err != nil {
//		return err // ErrBusy or ErrClosed
//	}
//	defer pool.Leave()
//	inst, err := pool.Acquire(ctx)
//	if err != nil {
//		return err
//	}
//	defer pool.Release(inst)
//	return inst.Call(ctx, "handle", stack)
//
// A module may hold JavaScript in place of code. It is called and limited like
// any other, and runs on the engine of package quickjs.
//
// The tier holds all that touches wazero's engine, and imports no other tier.
package sandbox
