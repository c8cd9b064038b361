package sandbox

import (
	"context"
	"fmt"
	"log/slog"
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"time"
)

// Options configures an Engine.
type Options struct {
	// CacheDir keeps compiled code between runs. It is made when first needed.
	// Empty means no cache.
	CacheDir string
	// MemoryBudget bounds the memory of all instances together, in bytes. Zero means DefaultMemoryBudget.
	MemoryBudget int64
	// Logger may be nil.
	Logger *slog.Logger
}

// Engine compiles modules. It holds nothing that needs closing.
type Engine struct {
	cache  *diskCache // nil without a CacheDir
	budget budget
	log    *slog.Logger

	compilers      chan struct{} // one for each compiler process
	compilerMemory int64

	interpreter interpreter
}

// New returns an Engine. It does no work until a module is loaded.
func New(options Options) *Engine {
	e := &Engine{log: options.Logger, compilers: make(chan struct{}, maxCompilers)}
	e.interpreter.turn = make(chan struct{}, 1)
	e.compilerMemory = min(DefaultMemoryBudget(), maxCompilerMemory)
	e.budget.pools = map[*Pool]struct{}{}
	if e.budget.limit = options.MemoryBudget; e.budget.limit <= 0 {
		e.budget.limit = DefaultMemoryBudget()
	}
	if e.log == nil {
		e.log = slog.New(slog.DiscardHandler)
	}
	if options.CacheDir != "" {
		e.cache = &diskCache{dir: options.CacheDir, limit: maxCacheSize}
	}
	return e
}

// Logger returns where the engine says what concerns a module.
func (e *Engine) Logger() *slog.Logger { return e.log }

// Memory returns the bytes that instances take, and the budget for them.
func (e *Engine) Memory() (used, budget int64) { return e.budget.used.Load(), e.budget.limit }

// Load compiles a module and starts its first instance, so that a module which
// cannot run is refused here.
func (e *Engine) Load(ctx context.Context, spec Spec) (*Pool, error) {
	pool := e.Lazy(spec)
	inst, err := pool.Acquire(ctx)
	if err != nil {
		go pool.Close() // it waits for a compilation that ctx has given up on
		return nil, err
	}
	pool.put(inst, true)
	return pool, nil
}

// Lazy returns a pool that reads and compiles its module on first use.
func (e *Engine) Lazy(spec Spec) *Pool {
	spec.Limits = spec.Limits.withDefaults()
	return newPool(e, spec)
}

var returningMemory atomic.Bool

// returnMemorySoon hands back what compiling or a dropped module has left.
// Machine code is unmapped by a finalizer, and an idle process may not collect
// for minutes. Calls close together share one collection.
func returnMemorySoon() {
	if returningMemory.CompareAndSwap(false, true) {
		time.AfterFunc(2*time.Second, func() {
			returningMemory.Store(false)
			runtime.GC() // runs the finalizers, so that the next one frees what they held
			debug.FreeOSMemory()
		})
	}
}

func byteSize(n uint64) string {
	if n%(1<<20) == 0 {
		return fmt.Sprintf("%d MiB", n>>20)
	}
	return fmt.Sprintf("%d KiB", n>>10)
}
