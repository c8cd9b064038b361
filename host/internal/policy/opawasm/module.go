// Package opawasm runs modules that OPA has compiled, in the sandbox.
//
// It calls opa_eval directly: the input is written once above the parsed data,
// and each evaluation starts from the same heap pointer, so memory stays flat.
// Each module is mended as it loads, so that it agrees with OPA's interpreter.
package opawasm

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"path"
	"sync/atomic"
	"unicode/utf8"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
	"github.com/open-policy-agent/opa/v1/util"

	"github.com/berth/berth/host/internal/policy/opawasm/mend"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/internal/regoenv"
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
	mended      atomic.Bool
}

// instance is what the host knows of one running copy.
type instance struct {
	stack          [7]uint64
	data           uint64 // the address of the parsed data
	heap           uint64 // where each evaluation starts
	mended, strict bool

	builtins map[uint32]builtin
	call     topdown.BuiltinContext
	collect  func(*ast.Term) error
	evaluation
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
	if m.pool, err = engine.Load(ctx, m.sandboxSpec(engine, spec)); err != nil {
		return nil, err
	}
	return m, nil
}

// Lazy is Load put off until the first evaluation.
func Lazy(engine *sandbox.Engine, spec Spec) *Module {
	m := &Module{data: spec.Data}
	m.pool = engine.Lazy(m.sandboxSpec(engine, spec))
	return m
}

func (m *Module) sandboxSpec(engine *sandbox.Engine, spec Spec) sandbox.Spec {
	wasm := func() ([]byte, error) {
		original, err := spec.Wasm()
		if err != nil {
			return nil, err
		}
		mended, err := mend.Module(original)
		if m.mended.Store(err == nil); err != nil {
			engine.Logger().Warn("some builtins of this policy will differ from OPA's interpreter; build it with plain `opa build -t wasm`",
				"module", spec.Name, "error", err)
			return original, nil
		}
		return mended, nil
	}
	prepare := func(inst *sandbox.Instance) {
		state := &instance{mended: m.mended.Load()}
		state.prepareBuiltins(inst)
		inst.State = state
	}
	return sandbox.Spec{Name: spec.Name, Wasm: wasm, Limits: spec.Limits, Hosts: []sandbox.HostModule{imports()}, Prepare: prepare, Init: m.start}
}

func (m *Module) start(inst *sandbox.Instance) error {
	major, _ := inst.Global("opa_wasm_abi_version")
	minor, _ := inst.Global("opa_wasm_abi_minor_version")
	if major != 1 || minor < 2 {
		return fmt.Errorf("the module has version %d.%d of OPA's ABI; build it with OPA 0.31 or later", major, minor)
	}
	state := inst.State.(*instance)
	g := guest{ctx: context.Background(), inst: inst}

	entrypoints := g.numbering("entrypoints")
	m.entrypoints.Store(&entrypoints)
	var err error
	if state.builtins, err = resolve(g.numbering("builtins")); err != nil {
		return err
	}
	data := m.data
	if data == nil {
		data = []byte("{}")
	}
	state.data = g.parse(wellFormed(data))
	if state.heap = g.call("opa_heap_ptr_get"); g.err != nil {
		return g.err
	}
	for name, id := range entrypoints {
		if path.Base(name) == regoenv.StrictRule {
			value, err := evaluate(context.Background(), inst, nil, id, []byte("{}"))
			if err != nil {
				return err
			}
			state.strict = state.strict || string(value) == "true"
		}
	}
	return nil
}

// wellFormed replaces bytes that are not UTF-8, and halves of surrogate pairs,
// as the interpreter does when it reads JSON. The runtime would abort, or drop the next character.
func wellFormed(text []byte) []byte {
	escapes := bytes.IndexByte(text, '\\') >= 0
	if utf8.Valid(text) && (!escapes || !bytes.Contains(text, []byte(`\ud`)) && !bytes.Contains(text, []byte(`\uD`))) {
		return text
	}
	var value any
	if util.UnmarshalJSON(text, &value) != nil {
		return text
	}
	again, _ := json.Marshal(value) // it was decoded from JSON
	return again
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
	return evaluate(ctx, inst, dst, id, wellFormed(input))
}

func evaluate(ctx context.Context, inst *sandbox.Instance, dst []byte, id uint64, input []byte) ([]byte, error) {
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
	err := inst.Call(ctx, "opa_eval", state.stack[:])
	if state.evaluation = (evaluation{}); err != nil {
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
