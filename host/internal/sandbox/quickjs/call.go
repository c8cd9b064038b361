package quickjs

import (
	"fmt"
	"math"

	"github.com/berth/berth/host/internal/sandbox/meter"
)

// The states of a promise.
const (
	pending = iota
	fulfilled
	rejected
)

func (vm *VM) stateOf(promise value) int32 { return int32(vm.inContext("JS_PromiseState", promise)) }

// Call runs one of the script's exports. Its parameters are i32s, and an i64 result is a BigInt.
//
// If the call leaves a promise pending, the VM is not reusable. A later call could settle that
// promise, and so run the rest of this call's work as a part of its own.
func (vm *VM) Call(name string, stack []uint64) (reusable bool, err error) {
	defer catch(&err)
	signature, declared := vm.script.Exports[name]
	if !declared {
		return false, fmt.Errorf("the module does not export the function %q", name)
	}
	function := vm.export(name)
	args := vm.view(vm.Scratch+8, 8*maxValues)
	for i := range signature.Params {
		le.PutUint64(args[8*i:], value(uint32(stack[i])))
	}

	vm.inCall = true
	result := vm.inContext("JS_Call", function, undefined, uint64(len(signature.Params)), uint64(vm.Scratch+8))
	switch {
	case result == exception:
		if !vm.machine.Overdue() {
			vm.checkRejections() // one of those came first, and may be the cause
		}
		vm.check(exception)
	case len(signature.Results) == 0:
	case signature.Results[0] != meter.I64:
		stack[0] = uint64(word(result))
	case int32(vm.inContext("JS_ToBigInt64", uint64(vm.Scratch), result)) < 0:
		vm.check(exception)
	default:
		stack[0] = vm.out()
	}
	vm.free(result)
	vm.check(vm.runJobs(nil))
	vm.inCall = false

	vm.checkRejections()
	for promise := range vm.unsettled {
		vm.retired = vm.retired || vm.stateOf(promise) == pending
		vm.release(vm.unsettled, promise)
	}
	return !vm.retired, nil
}

func (vm *VM) export(name string) value {
	function, known := vm.exports[name]
	if !known {
		function = vm.check(vm.get(vm.check(vm.get(vm.Host, "exports")), name))
		vm.exports[name] = function
	}
	return function
}

func (vm *VM) checkRejections() {
	for promise := range vm.unhandled {
		panic(vm.describe(vm.inContext("JS_PromiseResult", promise), "unhandled rejection: "))
	}
}

func (vm *VM) hold(set map[value]struct{}, promise value) {
	if _, held := set[promise]; !held {
		set[vm.inContext("JS_DupValue", promise)] = struct{}{}
	}
}

func (vm *VM) release(set map[value]struct{}, promise value) {
	if _, held := set[promise]; held {
		delete(set, promise)
		vm.free(promise)
	}
}

// Backtrace returns where the script was when its machine trapped, or "" if that cannot be told.
// The engine's frames are still in its memory, so an error that is made now records them.
func (vm *VM) Backtrace() (stack string) {
	var ignored error // the trap may have left the engine in any state
	defer catch(&ignored)
	if vm.Context == 0 {
		return ""
	}
	vm.depth = 0
	vm.call("JS_SetGCThreshold", uint64(vm.Runtime), math.MaxUint32)
	vm.call("free", uint64(vm.Reserve))
	if vm.interruption != 0 {
		return vm.stackOf(vm.interruption)
	}
	return vm.stackOf(vm.inContext("JS_NewError"))
}
