package quickjs

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/berth/berth/host/internal/sandbox/meter"
)

// Machine is an instance of the [Library], with the limits that its script runs under.
type Machine interface {
	// Call runs one of the engine's functions.
	Call(name string, stack []uint64) error
	// View returns memory, which is valid until the next Call.
	View(pointer, length uint32) ([]byte, error)
	MemorySize() uint32
	GrowTo(size uint64) error
	SetStackPointer(address uint32)
	// Overdue reports whether the script must stop.
	Overdue() bool
	Sleep(wait time.Duration)
	// CallImport calls one of the script's imports, by its index.
	CallImport(index int, stack []uint64)
	// MapStack puts the places in the user's own files into a stack trace.
	MapStack(stack string) string
}

// VM drives the engine's C API in one Machine. After any error it is good only for [VM.Backtrace].
type VM struct {
	machine Machine
	script  *meter.Info
	// firstCallback is the function pointer of Callbacks[0].
	firstCallback uint32
	roots
	// dataEnd ends the part of a new machine's memory that is not all zeros, and so must be in an image whatever it holds.
	dataEnd uint32

	exports map[string]value
	// unsettled holds the running call's promises that have not been fulfilled, and
	// unhandled those that were rejected with nothing to catch them. Each holds a reference.
	unsettled, unhandled map[value]struct{}
	inCall, retired      bool
	// interruption is the error that stopped the script, if a promise's executor has made a rejection of it.
	interrupted  bool
	interruption value
	// observed is set once the script has learnt or changed anything outside its memory.
	observed bool
	born     time.Time

	// A callback calls the engine while the engine is running, so each depth has its own stack.
	stacks [maxDepth][maxValues]uint64
	depth  int
}

const maxDepth = 12

// roots leads to all that the host uses in the engine's memory.
type roots struct {
	Runtime, Context uint32
	// Scratch has room for a function's out parameter, and then for its arguments.
	Scratch uint32
	// Stack is the lowest address of the C stack. Reserve is freed to make a stack trace when memory has run out.
	Stack, Reserve uint32
	// Host is the object that the script finds as __berth. Module is the script itself, until it is evaluated.
	Host, Module value
}

// New returns a VM for a script. [VM.Load] or [VM.Restore] makes it ready.
func New(machine Machine, library, script *meter.Info) *VM {
	return &VM{
		machine: machine, script: script, firstCallback: library.FirstCallback, born: time.Now(),
		exports: map[string]value{}, unsettled: map[value]struct{}{}, unhandled: map[value]struct{}{},
	}
}

// Observe notes that the script has reached outside the engine.
func (vm *VM) Observe() { vm.observed = true }

// Exception is what a script threw and did not catch.
type Exception struct{ Message, Stack string }

func (e *Exception) Error() string { return e.Message }

// Nearly every step can fail, and none can be retried. So steps panic with
// their error, and each exported method recovers it, as wazero does for callbacks.
func catch(err *error) {
	if cause := recover(); cause != nil {
		var isError bool
		if *err, isError = cause.(error); !isError {
			*err = fmt.Errorf("%v", cause)
		}
	}
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}

func (vm *VM) call(name string, args ...uint64) uint64 {
	if vm.depth == maxDepth {
		panic(errors.New("the script and the host have called each other too deeply"))
	}
	stack := vm.stacks[vm.depth][:]
	copy(stack, args)
	vm.depth++
	err := vm.machine.Call(name, stack)
	vm.depth--
	must(err)
	return stack[0]
}

// inContext calls one of the many functions whose first parameter is the context.
func (vm *VM) inContext(name string, args ...uint64) uint64 {
	all := [maxValues]uint64{uint64(vm.Context)}
	return vm.call(name, all[:1+copy(all[1:], args)]...)
}

var le = binary.LittleEndian

func (vm *VM) view(pointer, length uint32) []byte {
	view, err := vm.machine.View(pointer, length)
	must(err)
	return view
}

// out returns what the last function left in its out parameter.
func (vm *VM) out() uint64 { return le.Uint64(vm.view(vm.Scratch, 8)) }

func (vm *VM) malloc(size int) uint32 {
	pointer := uint32(vm.call("malloc", uint64(min(size, math.MaxInt32))))
	if pointer == 0 {
		panic(errors.New("the engine has no memory left"))
	}
	return pointer
}

// lend passes use a copy of data, with a zero byte after it, in the engine's memory.
func (vm *VM) lend(data []byte, use func(pointer, length uint64) uint64) value {
	pointer, length := vm.malloc(len(data)+1), uint32(len(data))
	view := vm.view(pointer, length+1)
	view[copy(view, data)] = 0
	result := use(uint64(pointer), uint64(length))
	clear(vm.view(pointer, length)) // an image leaves out what is zero
	vm.call("free", uint64(pointer))
	return result
}
