package sandbox

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/berth/berth/host/internal/sandbox/meter"
)

// MaxModuleSize is the size of the largest module that loads.
const MaxModuleSize = 64 << 20

type (
	// Info is what a module needs and offers.
	Info = meter.Info
	// Signature is the type of a function.
	Signature = meter.Signature
	// ValueType is the type of a parameter or result.
	ValueType = meter.ValueType
)

// The types that host functions take and return.
const (
	I32 = meter.I32
	I64 = meter.I64
)

// I32s returns the signature with that many parameters and results, all i32.
func I32s(params, results int) Signature {
	one := []ValueType{I32}
	return Signature{Params: slices.Repeat(one, params), Results: slices.Repeat(one, results)}
}

// Inspect describes a module without compiling it. It refuses a file that the
// sandbox cannot run, with a message that says what to do.
func Inspect(wasm []byte) (*Info, error) {
	_, info, err := rewrite(wasm)
	return info, err
}

func rewrite(wasm []byte) ([]byte, *Info, error) {
	if len(wasm) > MaxModuleSize {
		return nil, nil, fmt.Errorf("the module is %d bytes; the limit is %d MiB", len(wasm), MaxModuleSize>>20)
	}
	return meter.Rewrite(wasm)
}

// Spec says what to run and what it may do.
type Spec struct {
	// Name identifies the module in logs.
	Name string
	// Wasm returns the module. It is called again each time an idle pool comes back.
	Wasm func() ([]byte, error)
	// Hosts holds the functions that the module may import.
	Hosts []HostModule
	// WASI adds preview 1 with clocks, randomness, sleep and output, and no
	// files, sockets, arguments or environment.
	WASI   bool
	Limits Limits
	// Fresh gives each Acquire an instance that has never been used.
	Fresh bool
	// Stdout and Stderr receive what a guest writes, in the pieces in which it
	// writes it. They must not keep the bytes. Nil discards.
	Stdout, Stderr func(inst *Instance, text []byte)
	// Prepare runs before any of a new instance's code. It may set State and User.
	Prepare func(inst *Instance)
	// Init runs on each new instance, after the module's own _initialize.
	Init func(inst *Instance) error
}

// HostModule is a set of functions that a guest imports under one module name.
type HostModule struct {
	Name      string
	Functions []HostFunction
}

// HostFunction is a function that a guest can call.
type HostFunction struct {
	Name      string
	Signature Signature
	// Call finds its parameters on the stack and leaves its results there. Only
	// the low half of an i32 is defined, so convert it with uint32.
	Call func(inst *Instance, stack []uint64)
}

// Limits bounds a pool. A zero field takes its default.
type Limits struct {
	// Deadline bounds each Call.
	Deadline time.Duration
	// Memory bounds each instance's linear memory, in bytes.
	Memory uint64
	// Instances bounds the calls that run at once.
	Instances int
	// Queue bounds the further calls that Admit lets wait. Negative means none.
	Queue int
	// IdleAfter is how long an unused instance lives. With the last one goes the
	// compiled code. Negative means for ever.
	IdleAfter time.Duration
}

// The default Limits.
const (
	DefaultDeadline  = 10 * time.Second
	DefaultMemory    = 128 << 20
	DefaultInstances = 32
	DefaultQueue     = 1024
	DefaultIdleAfter = time.Minute
)

// maxMemory is one page short of what 32 bits address, so that every size fits in them.
const maxMemory = 1<<32 - meter.PageSize

func (l Limits) withDefaults() Limits {
	return Limits{
		Deadline:  cmp.Or(l.Deadline, DefaultDeadline),
		Memory:    min(cmp.Or(l.Memory, DefaultMemory), maxMemory),
		Instances: max(cmp.Or(l.Instances, DefaultInstances), 1),
		Queue:     max(cmp.Or(l.Queue, DefaultQueue), 0),
		IdleAfter: cmp.Or(l.IdleAfter, DefaultIdleAfter),
	}
}
