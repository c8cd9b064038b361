// Package opawasm runs modules that OPA has compiled, in the sandbox.
//
// It calls opa_eval directly: the input is written once above the parsed data,
// and each evaluation starts from the same heap pointer, so memory stays flat.
package opawasm

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/berth/berth/host/internal/sandbox"
)

// Spec says what to run.
type Spec struct {
	Name string
	Wasm func() ([]byte, error)
	// Data is the JSON object that the policy sees as data. Nil is an empty one.
	Data   []byte
	Limits sandbox.Limits
}

// Module is a loaded policy. It is safe for concurrent use.
type Module struct {
	pool        *sandbox.Pool
	data        []byte
	entrypoints atomic.Pointer[map[string]uint64]
}

// instance is what the host knows of one running copy.
type instance struct {
	stack    [7]uint64
	data     uint64 // the address of the parsed data
	heap     uint64 // where each evaluation starts
	builtins builtins
}

// Is reports whether a module has OPA's ABI.
func Is(info *sandbox.Info) bool {
	_, exported := info.Exports["opa_malloc"]
	return exported
}

// Load compiles the module and parses its data.
func Load(ctx context.Context, engine *sandbox.Engine, spec Spec) (*Module, error) {
	m := &Module{data: spec.Data}
	var err error
	if m.pool, err = engine.Load(ctx, m.sandboxSpec(spec)); err != nil {
		return nil, err
	}
	return m, nil
}

// Lazy is Load put off until the first evaluation.
func Lazy(engine *sandbox.Engine, spec Spec) *Module {
	m := &Module{data: spec.Data}
	m.pool = engine.Lazy(m.sandboxSpec(spec))
	return m
}

func (m *Module) sandboxSpec(spec Spec) sandbox.Spec {
	return sandbox.Spec{Name: spec.Name, Wasm: spec.Wasm, Limits: spec.Limits, Hosts: []sandbox.HostModule{imports()}, Init: m.start}
}

func (m *Module) start(inst *sandbox.Instance) error {
	major, _ := inst.Global("opa_wasm_abi_version")
	minor, _ := inst.Global("opa_wasm_abi_minor_version")
	if major != 1 || minor < 2 {
		return fmt.Errorf("the module has version %d.%d of OPA's ABI; build it with OPA 0.31 or later", major, minor)
	}
	state := new(instance)
	inst.State = state
	g := guest{ctx: context.Background(), inst: inst}

	entrypoints := g.numbering("entrypoints")
	m.entrypoints.Store(&entrypoints)
	if err := state.builtins.resolve(g.numbering("builtins")); err != nil {
		return err
	}
	data := m.data
	if data == nil {
		data = []byte("{}")
	}
	state.data = g.parse("opa_json_parse", data)
	state.heap = g.call("opa_heap_ptr_get")
	return g.err
}

// Has reports whether a module from Load has an entrypoint, such as "gatekeeper/allow".
func (m *Module) Has(entrypoint string) bool {
	_, found := (*m.entrypoints.Load())[entrypoint]
	return found
}

// Pool returns the module's instances, to close them or read their figures.
func (m *Module) Pool() *sandbox.Pool { return m.pool }

// Eval evaluates an entrypoint for a JSON input, and appends the value to dst
// as JSON. It appends nothing if the value is undefined.
func (m *Module) Eval(ctx context.Context, dst []byte, entrypoint string, input []byte) ([]byte, error) {
	if err := m.pool.Admit(); err != nil {
		return dst, err
	}
	defer m.pool.Leave()
	inst, err := m.pool.Acquire(ctx)
	if err != nil {
		return dst, err
	}
	defer m.pool.Release(inst)

	id, found := (*m.entrypoints.Load())[entrypoint]
	if !found {
		return dst, fmt.Errorf("the module has no entrypoint %q", entrypoint)
	}
	state := inst.State.(*instance)
	size := uint64(len(input))
	if err := inst.GrowTo(state.heap + size); err != nil {
		return dst, err
	}
	if err := inst.Write(uint32(state.heap), input); err != nil {
		return dst, err
	}
	const reserved, asJSON = 0, 0
	state.stack = [...]uint64{reserved, id, state.data, state.heap, size, state.heap + size, asJSON}
	state.builtins.beginEvaluation()
	if err := inst.Call(ctx, "opa_eval", state.stack[:]); err != nil {
		return dst, err
	}
	results, err := cString(inst, state.stack[0])
	if err != nil || string(results) == "[]" {
		return dst, err
	}
	value, wrapped := bytes.CutPrefix(results, []byte(`[{"result":`))
	if value, closed := bytes.CutSuffix(value, []byte("}]")); wrapped && closed {
		return append(dst, value...), nil
	}
	return dst, errors.New("the module's result is not one that `opa build` would give")
}

func cString(inst *sandbox.Instance, address uint64) ([]byte, error) {
	start := uint32(address)
	rest, err := inst.View(start, inst.MemorySize()-start)
	if err != nil {
		return nil, err
	}
	text, _, _ := bytes.Cut(rest, []byte{0})
	return text, nil
}

// guest makes the calls that are off the hot path. The first failure sticks.
type guest struct {
	ctx  context.Context
	inst *sandbox.Instance
	err  error
}

func (g *guest) call(export string, args ...uint64) uint64 {
	stack := append(args, 0)
	if g.err == nil {
		g.err = g.inst.Call(g.ctx, export, stack)
	}
	return uint64(uint32(stack[0]))
}

// dump returns a value as text, which is valid until the next call.
func (g *guest) dump(export string, value uint64) (text []byte) {
	if address := g.call(export, value); g.err == nil {
		text, g.err = cString(g.inst, address)
	}
	return text
}

func (g *guest) parse(export string, text []byte) uint64 {
	address := g.call("opa_malloc", uint64(len(text)))
	if g.err == nil {
		g.err = g.inst.Write(uint32(address), text)
	}
	value := g.call(export, address, uint64(len(text)))
	if g.err == nil && value == 0 {
		g.err = errors.New("the module cannot parse a value")
	}
	return value
}

// numbering calls an export that maps names to numbers.
func (g *guest) numbering(export string) (numbers map[string]uint64) {
	if text := g.dump("opa_json_dump", g.call(export)); g.err == nil {
		g.err = json.Unmarshal(text, &numbers)
	}
	return numbers
}
