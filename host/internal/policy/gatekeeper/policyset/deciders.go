package policyset

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/policy/hookwasm"
	"github.com/berth/berth/host/internal/policy/opawasm"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/policies"
)

// The entrypoints of a module that Berth has compiled, and of one that OPA has.
const (
	effectEntrypoint      = "berth/effect"
	explanationEntrypoint = "berth/explanation"
	// The first release's modules lack this one.
	versionEntrypoint = "berth/version"

	cerbosEffectEntrypoint      = "berth/cerbos/effect"
	cerbosExplanationEntrypoint = "berth/cerbos/explanation"
	cerbosOutputsEntrypoint     = "berth/cerbos/outputs"

	allowEntrypoint   = "gatekeeper/allow"
	denyEntrypoint    = "gatekeeper/deny"
	packageEntrypoint = "gatekeeper"
)

func (c Compiler) loadProgram(ctx context.Context, program *policies.Program, data []byte) (decider, error) {
	module, err := opawasm.Load(ctx, c.Sandbox, opawasm.Spec{Name: "gatekeeper", Wasm: program.Wasm, Data: data, Limits: hookwasm.Limits})
	return &compiled{regoModule{Module: module}, program}, err
}

func (c Compiler) loadModule(ctx context.Context, m prebuilt) (decider, error) {
	info, err := sandbox.Inspect(m.Content)
	if err != nil {
		return nil, err
	}
	if !opawasm.Is(info) {
		module, err := hookwasm.Load(ctx, c.Sandbox, m.Name, m.Content, c.Logger)
		if err == nil && !module.Has(abi.HookCheck) {
			module.Pool().Close()
			err = errors.New("the module has no check hook; an app is deployed with `berth deploy`")
		}
		return hooks{module, m.Name}, err
	}

	wasm := func() ([]byte, error) { return m.Content, nil }
	module, err := opawasm.Load(ctx, c.Sandbox, opawasm.Spec{Name: m.Name, Wasm: wasm, Data: m.data, Limits: hookwasm.Limits})
	if err != nil {
		return nil, err
	}
	var d decider = regoModule{module, m.Name}
	switch {
	case module.Has(effectEntrypoint), module.Has(versionEntrypoint):
		return c.withSources(ctx, &compiled{regoModule: regoModule{module, m.Name}}, m)
	case module.Has(packageEntrypoint), module.Has(denyEntrypoint):
	case !module.Has(allowEntrypoint):
		err = errors.New("the module has no entrypoint for the gatekeeper; build it with `opa build -t wasm -e gatekeeper`")
	case m.hasDeny:
		err = errors.New("the bundle has deny rules that its module leaves out; build it with `opa build -t wasm -e gatekeeper`")
	}
	if err != nil {
		module.Pool().Close()
	}
	return d, err
}

// withSources lets a built module make filters. One from the first release is
// compiled again, so that its checks and its filters get the same corrections.
func (c Compiler) withSources(ctx context.Context, built *compiled, m prebuilt) (_ decider, err error) {
	if m.sources == nil {
		return built, nil
	}
	built.program, err = policies.Gatekeeper(m.sources)
	switch current := built.Has(versionEntrypoint); {
	case current && err != nil:
		built.Pool().Close()
		return nil, err
	case current:
		return built, nil
	case err == nil:
		var again decider
		if again, err = c.loadProgram(ctx, built.program, m.data); err == nil {
			built.Pool().Close()
			return again, nil
		}
	}
	c.Logger.Warn("a bundle's sources are refused now, so it runs as it was built and gives no filters", "bundle", m.Name, "error", err)
	built.program = nil
	return built, nil
}

// buffers hold an evaluation's input and, after it, the result.
var buffers = sync.Pool{New: func() any { return new([]byte) }}

// regoModule is a module from `opa build`.
type regoModule struct {
	*opawasm.Module
	name string
}

func (m regoModule) pool() *sandbox.Pool { return m.Pool() }

// eval passes an entrypoint's value to use, unless it is undefined or absent.
func (m regoModule) eval(ctx context.Context, entrypoint string, access *abi.Access, use func(value []byte) error) error {
	if !m.Has(entrypoint) {
		return nil
	}
	buffer := buffers.Get().(*[]byte)
	defer buffers.Put(buffer)
	var input []byte
	if strings.HasPrefix(entrypoint, "berth/cerbos/") {
		input = appendCerbosInput((*buffer)[:0], access)
	} else {
		input = appendInput((*buffer)[:0], access)
	}
	var err error
	if *buffer, err = m.Eval(ctx, input, entrypoint, input); err != nil || len(*buffer) == len(input) {
		return err
	}
	return use((*buffer)[len(input):])
}

func (m regoModule) decide(ctx context.Context, access *abi.Access, _ bool) (abi.Decision, error) {
	rules := map[string]json.RawMessage{}
	keep := func(rule string) func([]byte) error {
		return func(value []byte) error {
			rules[rule] = slices.Clone(value)
			return nil
		}
	}
	err := errors.Join(
		m.eval(ctx, allowEntrypoint, access, keep("allow")),
		m.eval(ctx, denyEntrypoint, access, keep("deny")),
		m.eval(ctx, packageEntrypoint, access, func(value []byte) error { return json.Unmarshal(value, &rules) }))
	switch {
	case !slices.Contains([]string{"", "false", "[]"}, string(rules["deny"])):
		return abi.Decision{Effect: abi.EffectDeny, Rule: m.name}, err
	case string(rules["allow"]) == "true":
		return abi.Decision{Effect: abi.EffectAllow, Rule: m.name}, err
	}
	return abi.Decision{}, err
}

func (m regoModule) filter(context.Context, *abi.Access) (abi.Filter, error) {
	return abi.Filter{}, fmt.Errorf("%s: %w: the module comes without its source", m.name, policies.ErrNoFilter)
}

// compiled is a module from policies.Gatekeeper.
type compiled struct {
	regoModule
	program *policies.Program // nil if the module came without its sources
}

func (m *compiled) decide(ctx context.Context, access *abi.Access, explain bool) (abi.Decision, error) {
	return m.decideAt(ctx, effectEntrypoint, explanationEntrypoint, access, explain)
}

func (m *compiled) decideAt(ctx context.Context, effectEntrypoint, explanationEntrypoint string, access *abi.Access, explain bool) (decision abi.Decision, err error) {
	effect := func(value []byte) error {
		if decision.Effect = abi.EffectDeny; string(value) == `"allow"` {
			decision.Effect = abi.EffectAllow
		}
		return nil
	}
	if err := m.eval(ctx, effectEntrypoint, access, effect); err != nil || !explain || decision.Effect == abi.EffectNone {
		return decision, err
	}

	// Explaining runs rules that deciding may skip, so it must not be able to change the decision.
	_ = m.eval(ctx, explanationEntrypoint, access, func(value []byte) error {
		var rules map[string][]string
		err := json.Unmarshal(value, &rules)
		names := rules["deny"]
		if decision.Effect == abi.EffectAllow {
			names = rules["allow"]
		}
		slices.Sort(names)
		decision.Rule = strings.Join(names, ", ")
		return err
	})
	return decision, nil
}

func (m *compiled) filter(ctx context.Context, access *abi.Access) (f abi.Filter, err error) {
	if m.program == nil {
		return m.regoModule.filter(ctx, access)
	}
	f.Allow, f.Deny, err = m.program.Filter(ctx, appendInput(nil, access))
	return f, err
}

// hooks is a module with Berth's ABI.
type hooks struct {
	*hookwasm.Module
	name string
}

func (m hooks) pool() *sandbox.Pool { return m.Pool() }

func (m hooks) decide(ctx context.Context, access *abi.Access, _ bool) (decision abi.Decision, err error) {
	row := *access
	row.ResourceAttr = withoutNulls(access.ResourceAttr)
	if err := m.Call(ctx, abi.CallCheck, &row, &decision); err != nil {
		return decision, fmt.Errorf("%s: %w", m.name, err)
	}
	if decision.Rule == "" {
		decision.Rule = m.name
	} else {
		decision.Rule += " (" + m.name + ")"
	}
	return decision, nil
}

func (m hooks) filter(ctx context.Context, access *abi.Access) (f abi.Filter, err error) {
	if !m.Has(abi.HookFilter) {
		return f, fmt.Errorf("%s: %w: the module has no filter hook", m.name, policies.ErrNoFilter)
	}
	if err := m.Call(ctx, abi.CallFilter, access, &f); err != nil {
		return f, fmt.Errorf("%s: %w", m.name, err)
	}
	return f, nil
}
