package sandbox

import (
	"reflect"

	"github.com/tetratelabs/wazero/api"
)

const (
	// keptStack is the most native stack that a function keeps between calls.
	keptStack = 256 << 10
	// hugeStack is worth a collection to return to the system.
	hugeStack = 8 << 20
)

// export is a handle on an exported function. Each owns a native stack, on Go's
// heap, which wazero doubles as calls nest and never shrinks.
type export struct {
	name     string
	function api.Function
	stack    reflect.Value // wazero has no API for its size; invalid where it interprets
	running  bool
}

// export keeps the handles, since they cost that stack to make. An ABI has few.
func (inst *Instance) export(name string) *export {
	for _, known := range inst.exports {
		if known.name == name {
			return known
		}
	}
	found := &export{name: name}
	if !found.open(inst.module) {
		return nil
	}
	inst.exports = append(inst.exports, found)
	return found
}

func (e *export) open(module api.Module) bool {
	if e.function = module.ExportedFunction(e.name); e.function == nil {
		return false
	}
	if e.stack = reflect.Indirect(reflect.ValueOf(e.function)).FieldByName("stack"); e.stack.Kind() != reflect.Slice {
		e.stack = reflect.Value{}
	}
	return true
}

// grownStack returns the size of the native stack, if it is more than is kept.
func (e *export) grownStack() int64 {
	if !e.stack.IsValid() || e.stack.Len() <= keptStack {
		return 0
	}
	return int64(e.stack.Len())
}

// giveBackStack swaps a handle whose stack has grown for a new one.
func (inst *Instance) giveBackStack(e *export) {
	size := e.grownStack()
	if size == 0 {
		return
	}
	e.open(inst.module)
	inst.refund(inst.footprint(uint64(inst.MemorySize())))
	if size >= hugeStack {
		returnMemorySoon()
	}
}
