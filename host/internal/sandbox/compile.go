package sandbox

import (
	"context"
	"fmt"
	"os"
	"sync/atomic"
	"time"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/experimental"

	"github.com/berth/berth/host/internal/sandbox/quickjs"
)

const compileTimeout = 2 * time.Minute

var errCompileTimeout = fmt.Errorf("compiling the module took more than %s; make it smaller", compileTimeout)

// code is a compiled module, in a runtime of its own that holds its imports.
type code struct {
	info    *Info
	runtime wazero.Runtime
	module  wazero.CompiledModule
	// script is set for a module of JavaScript. The rest is then the engine's, which all of them share.
	script *script
	// startsWith is what the last new instance took once it had started.
	startsWith atomic.Int64
}

// overhead is what an instance takes beside its linear memory and a stack that has grown.
func (c *code) overhead() int64 {
	const bookkeeping = 64 << 10
	return bookkeeping + int64(c.info.Tables)
}

func (c *code) close() {
	if c.script == nil {
		_ = c.runtime.Close(context.Background()) // it only drops references
	}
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
	if quickjs.IsScript(info) {
		return e.loadScript(ctx, spec, wasm, info)
	}
	if info.Memory > spec.Limits.Memory {
		return nil, fmt.Errorf("the module starts with %s of memory, over its limit of %s; raise the limit",
			byteSize(info.Memory), byteSize(spec.Limits.Memory))
	}
	imports, err := resolveImports(info, spec)
	if err != nil {
		return nil, err
	}
	c, err := e.compileAndLink(ctx, spec.Name, metered, info, imports)
	if err == nil {
		e.log.Debug("loaded a module", "module", spec.Name, "took", time.Since(began))
	}
	return c, err
}

func (e *Engine) compileAndLink(ctx context.Context, name string, metered []byte, info *Info, imports imports) (*code, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, compileTimeout, errCompileTimeout)
	defer cancel()
	defer returnMemorySoon()
	c, err := e.compileMetered(ctx, metered, name)
	if err != nil {
		return nil, err
	}
	c.info = info
	c.startsWith.Store(c.overhead() + int64(info.Memory))
	if err := link(ctx, c.runtime, imports); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

// compileMetered prefers the cache, but a cache that fails costs only time.
func (e *Engine) compileMetered(ctx context.Context, metered []byte, name string) (*code, error) {
	if e.cache == nil {
		return compileWith(ctx, nil, metered)
	}
	var c *code
	var tried bool
	var refusal error
	cacheErr := e.cache.use(metered, func(dir string) error {
		tried = true
		if _, absent := os.Stat(dir); absent != nil {
			if refusal = e.compileApart(ctx, dir, metered); refusal != nil {
				return refusal
			}
		}
		cache, err := wazero.NewCompilationCacheWithDir(dir)
		if err == nil {
			c, err = compileWith(ctx, cache, metered)
		}
		return err
	})
	if !tried {
		refusal = e.compileApart(ctx, "", metered)
	}
	if refusal != nil {
		return nil, refusal
	}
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

func newRuntime(cache wazero.CompilationCache) wazero.Runtime {
	config := wazero.NewRuntimeConfig().WithDebugInfoEnabled(false)
	if cache != nil {
		config = config.WithCompilationCache(cache)
	}
	return wazero.NewRuntimeWithConfig(context.Background(), config)
}

func compileWith(ctx context.Context, cache wazero.CompilationCache, metered []byte) (*code, error) {
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	c := &code{runtime: newRuntime(cache)}
	done := make(chan error, 1)
	go func() { done <- c.compileRecovering(metered) }()
	select {
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	case err := <-done:
		if err == nil {
			return c, nil
		}
		c.close()
		return nil, fmt.Errorf("the module does not compile: %w", err)
	}
}

// compileRecovering does all of the work on its own goroutine. wazero can share
// it among workers, but a panic in one of those would end the process.
func (c *code) compileRecovering(metered []byte) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	c.module, err = c.runtime.CompileModule(experimental.WithCompilationWorkers(context.Background(), 1), metered)
	return err
}
