package wasmapp

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/internal/route"
)

// maxSubscriptions is the most subscriptions that a guest may declare.
const maxSubscriptions = 1000

// Runtime is what all of a host's wasm apps share.
type Runtime struct {
	Engine       *sandbox.Engine
	Transactions *txn.Coordinator
	API          API
}

// Source is a module and how to run it.
type Source struct {
	Settings
	// Wasm is called whenever the module must be compiled.
	Wasm func() ([]byte, error)
}

// Module is one version of a wasm app, ready to be called.
type Module struct {
	Manifest abi.Manifest
	// Settings have their defaults filled in.
	Settings

	runtime *Runtime
	owner   *scope.Scope
	pool    *sandbox.Pool
	routes  *route.Table
	log     *guestLog
}

// Load compiles a module, starts it and asks what it handles. Its error says
// what to do about a file that cannot be an app.
func (r *Runtime) Load(ctx context.Context, owner *scope.Scope, source Source) (*Module, error) {
	if err := source.Check(); err != nil {
		return nil, err
	}
	wasm, err := source.Wasm()
	if err != nil {
		return nil, err
	}
	info, err := sandbox.Inspect(wasm)
	if err != nil {
		return nil, err
	}
	if err := CheckExports(info); err != nil {
		return nil, err
	}

	m, spec := r.prepare(owner, source)
	if m.pool, err = r.Engine.Load(ctx, spec); err != nil {
		return nil, m.explain(ctx, err)
	}
	if err = m.exchange(ctx, nil, abi.CallDescribe, nil, &m.Manifest); err == nil {
		err = m.index()
	}
	if err != nil {
		m.Close()
		return nil, fmt.Errorf("the module's manifest: %w", err)
	}
	return m, nil
}

// Restore returns a module that has been loaded before. It is compiled on first use.
func (r *Runtime) Restore(owner *scope.Scope, source Source, manifest abi.Manifest) (*Module, error) {
	m, spec := r.prepare(owner, source)
	m.Manifest = manifest
	if err := m.index(); err != nil {
		return nil, err
	}
	m.pool = r.Engine.Lazy(spec)
	return m, nil
}

func (r *Runtime) prepare(owner *scope.Scope, source Source) (*Module, sandbox.Spec) {
	m := &Module{Settings: source.Settings, runtime: r, owner: owner}
	m.Limits = m.Limits.WithDefaults()
	m.log = newGuestLog(owner.Logger, m.Limits.Logs)
	return m, sandbox.Spec{
		Name:  owner.AppID,
		Wasm:  source.Wasm,
		Hosts: []sandbox.HostModule{m.imports()},
		WASI:  true,
		Fresh: m.FreshInstance,
		Limits: sandbox.Limits{
			Deadline: m.Limits.Deadline, Memory: uint64(m.Limits.Memory),
			Instances: m.Limits.Concurrency, Queue: m.Limits.Queue,
		},
		Prepare: func(inst *sandbox.Instance) { inst.State = new(guest) },
		Stdout:  func(inst *sandbox.Instance, text []byte) { guestOf(inst).write(m.log, stdout, text) },
		Stderr:  func(inst *sandbox.Instance, text []byte) { guestOf(inst).write(m.log, stderr, text) },
	}
}

func (m *Module) index() (err error) {
	if len(m.Manifest.Subscriptions) > maxSubscriptions {
		return fmt.Errorf("it has more than %d subscriptions", maxSubscriptions)
	}
	if err := app.CheckActorTypes(m.ActorTypes()); err != nil {
		return err
	}
	declared := map[[3]string]bool{}
	for _, s := range m.Manifest.Subscriptions {
		key := [3]string{s.Pubsub, s.Topic, s.Match}
		if s.Pubsub == "" || s.Topic == "" {
			return errors.New("a subscription lacks its pubsub or its topic")
		}
		if app.PairMap(s.Metadata)["consumerID"] != "" {
			return errors.New("a module cannot choose its consumerID, with which it could take another app's events; set it in a Subscription file")
		}
		if declared[key] {
			return fmt.Errorf("topic %s has two handlers for the same events; give one a Match, or make it another app", s.Topic)
		}
		declared[key] = true
	}
	m.routes, err = route.New(m.Manifest.Routes)
	return err
}

// Stats returns the state of the module's instances.
func (m *Module) Stats() sandbox.Stats { return m.pool.Stats() }

// Close waits for calls in progress and frees the module.
func (m *Module) Close() { m.pool.Close() }

var handleSignature = sandbox.Signature{Params: []sandbox.ValueType{sandbox.I32, sandbox.I32}, Results: []sandbox.ValueType{sandbox.I64}}

// CheckExports refuses a module that does not speak this host's ABI.
func CheckExports(info *sandbox.Info) error {
	if info.IsCommand() {
		return errors.New("the module is a program that runs once, not a library of handlers; build it as a WASI reactor, in Go with -buildmode=c-shared")
	}
	if _, current := info.Exports[abi.ExportVersionPrefix+strconv.Itoa(abi.Version)]; !current {
		for name := range info.Exports {
			if version, ok := strings.CutPrefix(name, abi.ExportVersionPrefix); ok {
				return fmt.Errorf("the module is built for ABI version %s, and this host runs version %d; upgrade Berth, or rebuild with this version's SDK", version, abi.Version)
			}
		}
		return fmt.Errorf("the module does not declare an ABI version (export %s%d); build it with a Berth SDK", abi.ExportVersionPrefix, abi.Version)
	}
	if signature, ok := info.Exports[abi.ExportHandle]; !ok || !signature.Equal(handleSignature) {
		return fmt.Errorf("the module must export %s as %v; build it with a Berth SDK", abi.ExportHandle, handleSignature)
	}
	return nil
}
