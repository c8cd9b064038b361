package quickjs

import (
	"bytes"
	"errors"
)

const (
	// scriptName is the script's file in the engine's stack traces.
	scriptName = "berth:bundle"

	// stackSize is that of the C stack. The engine's own is 64 KiB, with its data just below.
	stackSize = 1 << 20
	// stackSlack is for the C functions that do not check how deep they are.
	stackSlack  = 64 << 10
	reserveSize = 128 << 10

	evalModule, evalCompileOnly = 1, 1 << 5
	withBytecode, withoutSource = 1, 1 << 4
	functionWithMagic           = 1
)

// boot starts the engine, with no access to anything: its C library of files and timers is never added.
func (vm *VM) boot() {
	vm.dataEnd = uint32(len(bytes.TrimRight(vm.view(0, vm.machine.MemorySize()), "\x00")))
	vm.call("_initialize")
	vm.Stack, vm.Reserve = vm.malloc(stackSize), vm.malloc(reserveSize)
	vm.machine.SetStackPointer(vm.Stack + stackSize)
	vm.Scratch = vm.malloc(8 + 8*maxValues)
	vm.Runtime = uint32(vm.call("JS_NewRuntime"))
	vm.limitStack()
	vm.Context = uint32(vm.call("JS_NewContext", uint64(vm.Runtime)))
}

// limitStack makes deep recursion throw. The engine's check is there, but its build for WASI never sets
// the limit. That field is the second after the stack's size, which is found by setting it.
func (vm *VM) limitStack() {
	const sentinel, searched = 0x5ca1ab1e, 512
	vm.call("JS_SetMaxStackSize", uint64(vm.Runtime), sentinel)
	runtime := vm.view(vm.Runtime, searched)
	at := bytes.Index(runtime, le.AppendUint32(nil, sentinel))
	if at < 0 {
		panic(errors.New("the JavaScript engine does not have the layout that this host expects"))
	}
	le.PutUint32(runtime[at+8:], vm.Stack+stackSlack)
}

// Compile returns a script's bytecode, for [VM.Load] in another VM. Parsing leaves a heap several
// times the size of its result, and a guest's memory never shrinks.
func (vm *VM) Compile(source []byte) (bytecode []byte, err error) {
	defer catch(&err)
	vm.boot()
	module := vm.check(vm.lend([]byte(scriptName), func(name, _ uint64) uint64 {
		return vm.lend(source, func(pointer, length uint64) uint64 {
			return vm.inContext("JS_Eval", pointer, length, name, evalModule|evalCompileOnly)
		})
	}))
	pointer := uint32(vm.inContext("JS_WriteObject", uint64(vm.Scratch), module, withBytecode|withoutSource))
	if pointer == 0 {
		vm.check(exception)
	}
	return bytes.Clone(vm.view(pointer, uint32(vm.out()))), nil
}

// Load starts the engine and gives it a script, none of which runs yet.
func (vm *VM) Load(bytecode []byte) (err error) {
	defer catch(&err)
	vm.boot()
	vm.addHostObject()
	runtime := uint64(vm.Runtime)
	vm.call("JS_SetInterruptHandler", runtime, vm.pointerTo(interruptCallback), 0)
	vm.call("JS_SetPromiseHook", runtime, vm.pointerTo(promiseCallback), 0)
	vm.call("JS_SetHostPromiseRejectionTracker", runtime, vm.pointerTo(rejectionCallback), 0)

	vm.Module = vm.check(vm.lend(bytecode, func(pointer, length uint64) uint64 {
		return vm.inContext("JS_ReadObject", pointer, length, withBytecode)
	}))
	if int32(vm.inContext("JS_ResolveModule", vm.Module)) < 0 {
		vm.check(exception)
	}
	vm.observed = false // the engine has read the clock, for what the script replaces
	return nil
}

func (vm *VM) pointerTo(callback uint32) uint64 { return uint64(vm.firstCallback + callback) }

func (vm *VM) addHostObject() {
	addFunction := func(to value, name string, magic int) {
		vm.set(to, name, vm.lend([]byte(name), func(pointer, _ uint64) uint64 {
			return vm.inContext("JS_NewCFunction2", vm.pointerTo(functionCallback), pointer, 0, functionWithMagic, uint64(magic))
		}))
	}
	vm.Host = vm.inContext("JS_NewObject")
	for i, native := range natives {
		addFunction(vm.Host, native.name, i)
	}
	imports := vm.inContext("JS_NewObject")
	for i, wanted := range vm.script.Imports {
		addFunction(imports, wanted.Module+"."+wanted.Name, len(natives)+i)
	}
	vm.set(vm.Host, "imports", imports)
	vm.set(vm.Host, "exports", vm.inContext("JS_NewObject"))
	vm.set(vm.inContext("JS_GetGlobalObject"), "__berth", vm.inContext("JS_DupValue", vm.Host))
}

// Evaluate runs the script's top level, unless its image was taken after that. It reports whether that
// saw nothing of the outside, such as the time, a random number or a var, and so is the same every time.
func (vm *VM) Evaluate() (repeatable bool, err error) {
	defer catch(&err)
	if vm.Module == 0 {
		return true, nil
	}
	promise := vm.check(vm.inContext("JS_EvalFunction", vm.Module))
	vm.Module = 0
	vm.check(vm.runJobs(nil))
	switch vm.stateOf(promise) {
	case rejected:
		return false, vm.describe(vm.inContext("JS_PromiseResult", promise), "")
	case pending:
		return false, &Exception{Message: "an await at the top level never ends; timers run only in a handler"}
	}
	vm.free(promise)
	vm.checkRejections()
	return !vm.observed, nil
}
