package sandbox

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"

	"github.com/berth/berth/host/internal/sandbox/meter"
)

// imports holds host functions by module and name.
type imports map[string]map[string]imported

type imported struct {
	HostFunction
	// late functions are called even after the deadline.
	late bool
}

func (i imports) add(module string, function HostFunction) {
	i.put(module, imported{HostFunction: function})
}

func (i imports) put(module string, function imported) {
	if i[module] == nil {
		i[module] = map[string]imported{}
	}
	i[module][function.Name] = function
}

// resolveImports finds the host function behind each of a module's imports.
func resolveImports(info *Info, spec *Spec) (imports, error) {
	hosts := spec.Hosts
	if spec.WASI {
		hosts = append(slices.Clip(hosts), wasi())
	}
	offered := imports{}
	for _, host := range hosts {
		for _, function := range host.Functions {
			offered.add(host.Name, function)
		}
	}

	needed := imports{}
	for _, wanted := range info.Imports {
		function, found := offered[wanted.Module][wanted.Name]
		switch {
		case offered[wanted.Module] == nil:
			return nil, fmt.Errorf("the module imports %q from %q, but the host offers only [%s]; build it for wasip1, without that dependency",
				wanted.Name, wanted.Module, strings.Join(slices.Sorted(maps.Keys(offered)), ", "))
		case !found:
			return nil, fmt.Errorf("the module imports %q from %q, which has no such function; build it with the SDK that matches this host",
				wanted.Name, wanted.Module)
		case !function.Signature.Equal(wanted.Signature):
			return nil, fmt.Errorf("the module imports %q from %q as %s, but it is %s; build it with the SDK that matches this host",
				wanted.Name, wanted.Module, wanted.Signature, function.Signature)
		}
		needed.put(wanted.Module, function)
	}
	needed.add(meter.YieldModule, HostFunction{Name: meter.YieldName, Call: yield})
	return needed, nil
}

func link(ctx context.Context, runtime wazero.Runtime, needed imports) error {
	for module, functions := range needed {
		builder := runtime.NewHostModuleBuilder(module)
		for name, function := range functions {
			// Fuel does not count the host's work, so a loop of slow host calls must be stopped here.
			call := api.GoFunc(func(ctx context.Context, stack []uint64) {
				inst := ctx.(*carrier).inst
				if !function.late {
					inst.trapIfOverdue()
				}
				function.Call(inst, stack)
			})
			params, results := wazeroTypes(function.Signature.Params), wazeroTypes(function.Signature.Results)
			builder.NewFunctionBuilder().WithGoFunction(call, params, results).Export(name)
		}
		if _, err := builder.Instantiate(ctx); err != nil {
			return fmt.Errorf("linking %s: %w", module, err)
		}
	}
	return nil
}

func wazeroTypes(types []ValueType) []api.ValueType {
	converted := make([]api.ValueType, len(types))
	for i, t := range types {
		converted[i] = api.ValueType(t)
	}
	return converted
}

// carrier is the context that wazero gets, and hands back to host functions.
// It leads them to their instance without a look-up.
type carrier struct {
	context.Context
	inst *Instance
}
