package sandbox

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/experimental"
)

const compileTimeout = 2 * time.Minute

var errCompileTimeout = fmt.Errorf("compiling the module took more than %s; make it smaller", compileTimeout)

// Options configures an Engine.
type Options struct {
	// CacheDir keeps compiled code between runs. It is made when first needed.
	// Empty means no cache.
	CacheDir string
	// Logger may be nil.
	Logger *slog.Logger
}

// Engine compiles modules. It holds nothing that needs closing.
type Engine struct {
	cache *diskCache // nil without a CacheDir
	log   *slog.Logger
}

// New returns an Engine. It does no work until a module is loaded.
func New(options Options) *Engine {
	e := &Engine{log: options.Logger}
	if e.log == nil {
		e.log = slog.New(slog.DiscardHandler)
	}
	if options.CacheDir != "" {
		e.cache = &diskCache{dir: options.CacheDir, limit: maxCacheSize}
	}
	return e
}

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

// code is a compiled module, in a runtime of its own that holds its imports.
type code struct {
	info    *Info
	runtime wazero.Runtime
	module  wazero.CompiledModule
}

func (c *code) close() {
	_ = c.runtime.Close(context.Background()) // it only drops references
	returnMemorySoon()
}

func (e *Engine) compile(ctx context.Context, spec *Spec) (*code, error) {
	began := time.Now()
	wasm, err := spec.Wasm()
	if err != nil {
		return nil, err
	}
	metered, info, err := rewrite(wasm)
	if err != nil {
		return nil, err
	}
	if info.Memory > spec.Limits.Memory {
		return nil, fmt.Errorf("the module starts with %s of memory, over its limit of %s; raise the limit",
			byteSize(info.Memory), byteSize(spec.Limits.Memory))
	}
	imports, err := resolveImports(info, spec)
	if err != nil {
		return nil, err
	}

	ctx, cancel := context.WithTimeoutCause(ctx, compileTimeout, errCompileTimeout)
	defer cancel()
	defer returnMemorySoon()
	c, err := e.compileMetered(ctx, metered, spec.Name)
	if err != nil {
		return nil, err
	}
	c.info = info
	if err := link(ctx, c.runtime, imports); err != nil {
		c.close()
		return nil, err
	}
	e.log.Debug("loaded a module", "module", spec.Name, "took", time.Since(began))
	return c, nil
}

// compileMetered prefers the cache, but a cache that fails costs only time.
func (e *Engine) compileMetered(ctx context.Context, metered []byte, name string) (*code, error) {
	if e.cache == nil {
		return compileWith(ctx, nil, metered)
	}
	var c *code
	cacheErr := e.cache.use(metered, func(dir string) error {
		cache, err := wazero.NewCompilationCacheWithDir(dir)
		if err == nil {
			c, err = compileWith(ctx, cache, metered)
		}
		return err
	})
	if c == nil {
		var err error
		if c, err = compileWith(ctx, nil, metered); err != nil {
			return nil, err
		}
	}
	if cacheErr != nil {
		e.log.Warn("compiled code cannot be cached", "module", name, "error", cacheErr)
	}
	return c, nil
}

func compileWith(ctx context.Context, cache wazero.CompilationCache, metered []byte) (*code, error) {
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	config := wazero.NewRuntimeConfig().WithDebugInfoEnabled(false)
	if cache != nil {
		config = config.WithCompilationCache(cache)
	}
	c := &code{runtime: wazero.NewRuntimeWithConfig(ctx, config)}

	// wazero looks at ctx only between functions, and only with several workers.
	ctx = experimental.WithCompilationWorkers(ctx, max(runtime.GOMAXPROCS(0), 2))
	done := make(chan error, 1)
	go func() {
		defer func() {
			if cause := recover(); cause != nil {
				done <- fmt.Errorf("%v", cause)
			}
		}()
		var err error
		c.module, err = c.runtime.CompileModule(ctx, metered)
		done <- err
	}()
	select {
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	case err := <-done:
		if err == nil {
			return c, nil
		}
		if c.close(); errors.Is(err, errCompileTimeout) {
			return nil, err
		}
		return nil, fmt.Errorf("the module does not compile: %w", err)
	}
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
