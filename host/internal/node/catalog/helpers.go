package catalog

import (
	"context"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/pluggable"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/node/catalog/helper"
	"github.com/berth/berth/internal/yamlfile"
)

// helperType reports whether a helper serves a type. One that is built in, or that has a socket, comes first.
func helperType(componentType string, env []string) (helper.Type, bool) {
	t, known := helper.Lookup(componentType)
	return t, known && !isBuiltIn(componentType) && !hasSocket(componentType, env)
}

func hasSocket(componentType string, env []string) bool {
	_, err := pluggable.Socket(componentType, env)
	return err == nil
}

// servedAs returns the type that a component opens as. Under --embedded
// that is Berth's own, for whatever would need a server and has no socket.
func servedAs(componentType string, embedded bool, env []string) string {
	kind := kindOf(componentType)
	switch {
	case !embedded || !isBuiltIn(kind+".berth") || componentType == kind+".in-memory":
	case isBuiltIn(componentType) || !hasSocket(componentType, env):
		return kind + ".berth"
	}
	return componentType
}

// openInHelper runs under mu. The components of one type, for apps that have one folder and environment, share a process.
func (c *Catalog) openInHelper(ctx context.Context, t helper.Type, spec components.Spec) (*sharedComponent, error) {
	version, err := t.Version(spec.Version)
	if err != nil {
		return nil, err
	}
	key := fingerprintOf("helper", t.Name(), version, spec.Dir, spec.Env)
	if c.shared[key] == nil {
		env := slices.DeleteFunc(slices.Clone(spec.Env), func(entry string) bool {
			name, _, _ := strings.Cut(entry, "=")
			return isOwnVariable(name) || strings.HasPrefix(name, "BERTH_")
		})
		process, err := helper.Start(ctx, helper.Launch{Type: t, Version: version, Dir: spec.Dir, Env: env, Logger: c.logger.With("helper", t.Name())})
		if err != nil {
			return nil, err
		}
		c.shared[key] = &sharedComponent{Component: process}
	}
	c.shared[key].users++
	component, err := pluggable.OpenAt(ctx, c.shared[key].Component.(*helper.Process).Socket, t.Name(), spec)
	if err != nil {
		c.giveUp(key)
		return nil, err
	}
	return &sharedComponent{Component: component, process: &key}, nil
}

// inHostsTerms returns the options as the host's blocks are to read them. To some
// of Dapr's brokers, concurrency is a word, and to the host it is a number.
func inHostsTerms(componentType string, options components.Options) components.Options {
	if isBuiltIn(componentType) {
		return options
	}
	options = maps.Clone(options)
	for name, value := range options {
		if strings.EqualFold(name, "concurrency") && value == "single" {
			options[name] = "1"
		} else if strings.EqualFold(name, "concurrency") && value == "parallel" {
			delete(options, name)
		}
	}
	return options
}

// HelperTypes returns the types among some components that need a helper, each once.
func HelperTypes(list []config.Component, embedded bool, env []string) (types []helper.Type) {
	for _, component := range list {
		if t, needed := helperType(servedAs(component.Type, embedded, env), env); needed && !slices.Contains(types, t) {
			types = append(types, t)
		}
	}
	return types
}

// Served says how a type is served.
type Served struct {
	Type    string   `json:"type"`
	Aliases []string `json:"aliases,omitempty"`
	// By is "built in" or "helper".
	By string `json:"servedBy"`
	// Ready says that nothing has to be installed first.
	Ready bool `json:"ready"`
}

// Types lists every type, by name.
func Types() (all []Served) {
	for name := range componentTypes {
		all = append(all, Served{Type: name, By: "built in", Ready: true})
	}
	for _, t := range helper.Types {
		if !isBuiltIn(t.Name()) {
			_, err := helper.Find(t)
			all = append(all, Served{Type: t.Name(), Aliases: slices.DeleteFunc(t.Aliases(), isBuiltIn), By: "helper", Ready: err == nil})
		}
	}
	slices.SortFunc(all, func(a, b Served) int { return strings.Compare(a.Type, b.Type) })
	return all
}

// typeNames returns the names and aliases of all types.
func typeNames() []string {
	names := slices.Collect(maps.Keys(componentTypes))
	for _, t := range helper.Types {
		names = append(append(names, t.Name()), t.Aliases()...)
	}
	return slices.Compact(slices.Sorted(slices.Values(names)))
}

// checkHelper finds a version that a helper's type does not have, and notes a helper that is yet to be built.
func checkHelper(component config.Component, severity yamlfile.Severity) (problems yamlfile.Problems) {
	if t, needed := helperType(component.Type, os.Environ()); needed {
		if _, err := t.Version(component.Version); err != nil {
			problems.Addf(component.Position, severity, "%v", err)
		} else if err := findHelper(t, component); err != nil {
			problems.Addf(component.Position, yamlfile.Notice, "%v", err)
		}
	}
	return problems
}

func findHelper(t helper.Type, component config.Component) error {
	if _, err := helper.Find(t); err != nil {
		return fmt.Errorf("%w; build it with: berth components install %s", err, filepath.Dir(component.Position.File))
	}
	return nil
}
