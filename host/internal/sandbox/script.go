package sandbox

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"weak"

	"github.com/berth/berth/host/internal/sandbox/meter"
	"github.com/berth/berth/host/internal/sandbox/quickjs"
)

// interpreter is the JavaScript engine. The first script compiles it, and it then stays loaded.
type interpreter struct {
	turn        chan struct{} // a lock that can be given up on
	code        *code
	fingerprint []byte
}

func (e *Engine) loadInterpreter(ctx context.Context) (*interpreter, error) {
	js := &e.interpreter
	select {
	case js.turn <- struct{}{}:
		defer func() { <-js.turn }()
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	if js.code != nil {
		return js, nil
	}
	metered, info, err := quickjs.Library()
	if err != nil {
		return nil, err
	}
	needed, err := resolveImports(info, &Spec{WASI: true})
	if err != nil {
		return nil, err
	}
	adaptToScripts(needed)
	js.fingerprint = quickjs.Fingerprint(metered)
	js.code, err = e.compileAndLink(ctx, "the JavaScript engine", metered, info, needed)
	return js, err
}

func adaptToScripts(needed imports) {
	for name, function := range needed[wasi().Name] {
		call := function.Call
		function.Call = func(inst *Instance, stack []uint64) {
			inst.script.vm.Observe()
			call(inst, stack)
		}
		needed[wasi().Name][name] = function
	}
	for _, callback := range quickjs.Callbacks {
		call := func(inst *Instance, stack []uint64) { callback.Call(inst.script.vm, stack) }
		needed.put(quickjs.CallbackModule, imported{HostFunction{callback.Name, callback.Signature, call}, callback.Late})
	}
	needed.put(meter.YieldModule, imported{HostFunction{Name: meter.YieldName, Call: yieldScript}, true})
}

// script is a loaded module of JavaScript. It keeps little in memory, since a host may have thousands.
type script struct {
	engine  *Engine
	spec    *Spec
	info    *Info
	imports []HostFunction
	// key names its image in the cache.
	key []byte

	// imaging is held while the image is read or made.
	imaging sync.Mutex
	image   weak.Pointer[quickjs.Image]
	// uncached keeps an image that the cache does not have.
	uncached *quickjs.Image

	mapping   sync.Mutex
	sourceMap weak.Pointer[quickjs.SourceMap]
}

func (e *Engine) loadScript(ctx context.Context, spec *Spec, wasm []byte, info *Info) (*code, error) {
	opened, err := quickjs.Open(wasm, info)
	if err != nil {
		return nil, err
	}
	offered, err := resolveImports(opened.Info, spec)
	if err != nil {
		return nil, err
	}
	js, err := e.loadInterpreter(ctx)
	if err != nil {
		return nil, err
	}
	sum := sha256.Sum256(wasm)
	s := &script{engine: e, spec: spec, info: opened.Info, key: slices.Concat(js.fingerprint, sum[:])}
	for _, wanted := range s.info.Imports {
		s.imports = append(s.imports, offered[wanted.Module][wanted.Name].HostFunction)
	}
	c := &code{info: js.code.info, runtime: js.code.runtime, module: js.code.module, script: s}
	c.startsWith.Store(js.code.startsWith.Load())
	return c, nil
}

func (s *script) source() ([]byte, error) {
	wasm, err := s.spec.Wasm()
	if err != nil {
		return nil, err
	}
	opened, err := quickjs.Open(wasm, s.info)
	return opened.Source, err
}

const imageName = "image"

// findImage returns nil if there is none yet. It needs the imaging lock.
func (s *script) findImage() *quickjs.Image {
	if image := s.image.Value(); image != nil || s.engine.cache == nil {
		return image
	}
	var image quickjs.Image
	_ = s.engine.cache.use(s.key, func(dir string) (err error) { // an image that cannot be read is made again
		image, err = os.ReadFile(filepath.Join(dir, imageName))
		if err != nil {
			image = nil
		}
		return err
	})
	if image == nil {
		return nil
	}
	s.image = weak.Make(&image)
	return &image
}

// keepImage needs the imaging lock.
func (s *script) keepImage(image quickjs.Image) {
	s.image, s.uncached = weak.Make(&image), &image
	if s.engine.cache == nil {
		return
	}
	err := s.engine.cache.use(s.key, func(dir string) error {
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return err
		}
		// Another process with the same folder must never read half of one.
		temporary := filepath.Join(dir, rand.Text())
		if err := os.WriteFile(temporary, image, 0o600); err != nil {
			return err
		}
		return os.Rename(temporary, filepath.Join(dir, imageName))
	})
	if err != nil {
		s.engine.log.Warn("compiled code cannot be cached", "module", s.spec.Name, "error", err)
		return
	}
	s.uncached = nil
}

func (s *script) mapStack(stack string) string {
	s.mapping.Lock()
	defer s.mapping.Unlock()
	sourceMap := s.sourceMap.Value()
	if sourceMap == nil {
		wasm, _ := s.spec.Wasm() // without it the stack stays as it is
		sourceMap = quickjs.ReadSourceMap(wasm)
		s.sourceMap = weak.Make(sourceMap)
	}
	return sourceMap.Apply(stack)
}
