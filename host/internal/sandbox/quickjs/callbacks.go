package quickjs

import "github.com/berth/berth/host/internal/sandbox/meter"

// CallbackModule is what the [Library] imports its callbacks from.
const CallbackModule = "berth:quickjs"

// Callback is a C function that the host implements.
type Callback struct {
	Name      string
	Signature meter.Signature
	Call      func(vm *VM, stack []uint64)
	// Late callbacks run after the deadline too, while the engine unwinds.
	Late bool
}

const (
	functionCallback = iota
	interruptCallback
	promiseCallback
	rejectionCallback
)

const i32, i64 = meter.I32, meter.I64

type types = []meter.ValueType

// Callbacks are a JSCFunctionMagic, a JSInterruptHandler, a JSPromiseHook and a JSHostPromiseRejectionTracker.
var Callbacks = [...]Callback{
	functionCallback:  {"function", meter.Signature{Params: types{i32, i64, i32, i32, i32}, Results: types{i64}}, (*VM).onFunction, false},
	interruptCallback: {"interrupt", meter.Signature{Params: types{i32, i32}, Results: types{i32}}, (*VM).onInterrupt, true},
	promiseCallback:   {"promise", meter.Signature{Params: types{i32, i32, i64, i64, i32}}, (*VM).onPromise, true},
	rejectionCallback: {"rejection", meter.Signature{Params: types{i32, i64, i64, i32, i32}}, (*VM).onRejection, true},
}

// arguments are those of a call from the script. The ones that it left out are undefined.
type arguments = *[maxValues]value

func (vm *VM) onFunction(stack []uint64) {
	count, magic := min(uint32(stack[2]), maxValues), int(uint32(stack[4]))
	args, given := &vm.stacks[vm.depth%maxDepth], vm.view(uint32(stack[3]), 8*count)
	for i := range args {
		if args[i] = undefined; i < int(count) {
			args[i] = le.Uint64(given[8*i:])
		}
	}
	vm.depth++
	if magic < len(natives) {
		stack[0] = natives[magic].call(vm, args)
	} else {
		stack[0] = vm.callImport(magic-len(natives), args)
	}
	vm.depth--
}

// callImport passes numbers as i32s, and returns one.
func (vm *VM) callImport(index int, args arguments) value {
	signature := vm.script.Imports[index].Signature
	for i := range signature.Params {
		args[i] = uint64(word(args[i]))
	}
	vm.Observe()
	if vm.machine.CallImport(index, args[:]); len(signature.Results) == 0 {
		return undefined
	}
	return value(uint32(args[0]))
}

// onInterrupt has the engine throw an error that cannot be caught. Unlike a trap, that tells which line a loop is at.
func (vm *VM) onInterrupt(stack []uint64) {
	if stack[0] = 0; vm.machine.Overdue() {
		stack[0], vm.interrupted = 1, true
	}
}

func (vm *VM) onPromise(stack []uint64) {
	const made, resolved = 0, 3
	switch event, promise := uint32(stack[1]), stack[2]; {
	case event == made && vm.inCall:
		vm.hold(vm.unsettled, promise)
	case event == resolved:
		vm.release(vm.unsettled, promise)
	}
}

func (vm *VM) onRejection(stack []uint64) {
	if vm.interruption == 0 && vm.interrupted {
		vm.interruption = vm.inContext("JS_DupValue", stack[2])
	}
	if promise, handled := stack[1], uint8(stack[3]) != 0; handled {
		vm.release(vm.unhandled, promise)
	} else {
		vm.hold(vm.unhandled, promise)
		vm.release(vm.unsettled, promise)
	}
}
