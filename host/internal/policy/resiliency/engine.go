package resiliency

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/berth/berth/host/internal/policy/hookwasm"
	"github.com/berth/berth/host/internal/policy/opawasm"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/policies"
)

const (
	builtInName = "built-in"
	// maxShared bounds the modules kept for other apps and reloads to share.
	// One that drops out unloads itself once nothing uses it.
	maxShared = 64
)

// Options configures an Engine.
type Options struct {
	Sandbox *sandbox.Engine
	Logger  *slog.Logger
	// Observe, if set, is told of each event. It must be quick, and must not call this package.
	Observe func(Event)
}

// Engine holds the modules that the apps of a host share.
type Engine struct {
	Options
	builtIns     *lru.Cache[string, module]            // by trip expression
	customs      *lru.Cache[[sha256.Size]byte, module] // by content
	plainBuiltIn func() module

	lastLogged atomic.Int64 // the second in which a module's failure was last logged
}

// NewEngine returns an Engine. It compiles nothing yet.
func NewEngine(options Options) *Engine {
	e := &Engine{
		Options:  options,
		builtIns: newCache[string, module](maxShared),
		customs:  newCache[[sha256.Size]byte, module](maxShared),
	}
	e.plainBuiltIn = sync.OnceValue(func() module {
		m, _ := e.builtIn("") // only an expression can be wrong
		return m
	})
	return e
}

func (e *Engine) builtIn(trip string) (module, error) {
	if m, found := e.builtIns.Get(trip); found {
		return m, nil
	}
	program, err := policies.BuiltInResiliency(trip)
	if err != nil {
		return nil, err
	}
	spec := opawasm.Spec{Name: builtInName, Wasm: program.Wasm, Limits: hookwasm.Limits}
	spec.Limits.Queue = 1 << 16 // an outage brings every waiting call here at once, and each needs its answer
	m := regoModule{Module: opawasm.Lazy(e.Sandbox, spec)}
	e.builtIns.Add(trip, m)
	return m, nil
}

func (e *Engine) loadModule(ctx context.Context, path string) (module, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, sandbox.MaxModuleSize+1))
	if err != nil {
		return nil, err
	}
	hash := sha256.Sum256(content)
	if m, found := e.customs.Get(hash); found {
		return m, nil
	}

	if strings.EqualFold(filepath.Ext(path), ".rego") {
		program, err := policies.Resiliency(policies.File{Name: path, Content: content})
		if err != nil {
			return nil, err
		}
		if content, err = program.Wasm(); err != nil {
			return nil, err
		}
	}
	m, err := e.loadWasm(ctx, path, content)
	if err == nil && !m.has(retryHook) && !m.has(tripHook) && !m.has(admitHook) {
		err = errors.New("the module has none of the hooks retry, trip and admit")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	e.customs.Add(hash, m)
	return m, nil
}

func (e *Engine) loadWasm(ctx context.Context, name string, wasm []byte) (module, error) {
	info, err := sandbox.Inspect(wasm)
	if err != nil {
		return nil, err
	}
	if !opawasm.Is(info) {
		m, err := hookwasm.Load(ctx, e.Sandbox, name, wasm, e.Logger)
		return abiModule{m}, err
	}
	m, err := opawasm.Load(ctx, e.Sandbox, opawasm.Spec{Name: name, Wasm: func() ([]byte, error) { return wasm, nil }, Limits: hookwasm.Limits})
	return regoModule{m}, err
}

// EventKind is something that a policy did.
type EventKind uint8

// The kinds of event.
const (
	Retried EventKind = iota
	TimedOut
	Refused
	BreakerChanged
	ModuleFailed
	eventKinds
)

func (k EventKind) String() string {
	return [...]string{"retried", "timed_out", "refused", "breaker_changed", "module_failed"}[k]
}

// Event is what an observer is told.
type Event struct {
	Kind EventKind
	// App is the app whose policy this is. Target and Key are as in a [Breaker].
	App, Target, Key string
	// State is the new one, for BreakerChanged.
	State State
	// Module and Err are for ModuleFailed.
	Module string
	Err    error
}

// Counts returns how many events of each kind there have been.
func (p *Policies) Counts() map[string]uint64 {
	totals := make(map[string]uint64, eventKinds)
	for kind := range eventKinds {
		totals[kind.String()] = p.counts[kind].Load()
	}
	return totals
}

func (p *Policy) report(event Event) {
	e := p.owner.engine
	event.App, event.Target, event.Key = p.owner.appID, p.name, p.key
	p.owner.counts[event.Kind].Add(1)
	switch event.Kind {
	case BreakerChanged:
		e.Logger.Info("a circuit breaker changed state", "app_id", event.App, "target", event.Target, "state", event.State)
	case ModuleFailed:
		if now := time.Now().Unix(); e.lastLogged.Swap(now) != now {
			e.Logger.Warn("a resiliency module failed", "app_id", event.App, "target", event.Target, "module", event.Module, "error", event.Err)
		}
	default:
	}
	if e.Observe != nil {
		e.Observe(event)
	}
}
