package middleware

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/internal/yamlfile"
)

const (
	// compileTimeout replaces a component's usual few seconds, which a first compilation can exceed.
	compileTimeout = 2 * time.Minute
	// defaultInstances is high because a request keeps its instance until its reply begins.
	defaultInstances = 256
)

var guestExports = map[string]sandbox.Signature{
	"handle_request":  {Results: []sandbox.ValueType{sandbox.I64}},
	"handle_response": sandbox.I32s(2, 0),
}

func compiling(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), compileTimeout)
}

// wasm is middleware.http.wasm: a module with the http-wasm ABI.
type wasm struct {
	name   string
	pool   *sandbox.Pool
	logger *slog.Logger
	config []byte
}

// OpenWasm loads the module that the option "url" names.
func OpenWasm(ctx context.Context, engine *sandbox.Engine, spec components.Spec) (components.Component, error) {
	limits, err := readLimits(spec.Options)
	if err != nil {
		return nil, err
	}
	module, err := fetch(ctx, spec.Options.Get("url"), spec.Dir)
	if err != nil {
		return nil, fmt.Errorf("option url: %w", err)
	}
	info, err := sandbox.Inspect(module)
	if err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(guestExports)) {
		if signature, found := info.Exports[name]; !found || !signature.Equal(guestExports[name]) {
			return nil, fmt.Errorf("the module does not have the http-wasm ABI: it must export %s as %s", name, guestExports[name])
		}
	}

	m := &wasm{name: spec.Name, logger: spec.Logger, config: []byte(spec.Options.Get("guestConfig"))}
	output := func(inst *sandbox.Instance, text []byte) { guestOf(inst).log(slog.LevelDebug, text) }
	ctx, cancel := compiling(ctx)
	defer cancel()
	m.pool, err = engine.Load(ctx, sandbox.Spec{
		Name: spec.Name, Wasm: func() ([]byte, error) { return module, nil }, Limits: limits,
		Hosts: []sandbox.HostModule{httpHandler}, WASI: true, Stdout: output, Stderr: output,
		Prepare: func(inst *sandbox.Instance) { inst.State = &guest{wasm: m, inst: inst} },
		Init: func(inst *sandbox.Instance) error {
			if !info.IsCommand() {
				return nil
			}
			return inst.Call(context.Background(), "_start", nil) // where TinyGo's guests set themselves up
		},
	})
	if err != nil {
		return nil, err
	}
	return m, nil
}

func readLimits(options components.Options) (limits sandbox.Limits, err error) {
	if strict, _ := yamlfile.ParseBool(options.Get("strictSandbox")); strict {
		return limits, errors.New("option strictSandbox is not supported: a module always has real clocks and randomness")
	}
	if limits.Deadline, err = time.ParseDuration(cmp.Or(options.Get("timeout"), sandbox.DefaultDeadline.String())); err != nil || limits.Deadline <= 0 {
		return limits, errors.New(`option timeout must be a duration such as "500ms"`)
	}
	if limits.Instances, err = strconv.Atoi(cmp.Or(options.Get("maxInstances"), strconv.Itoa(defaultInstances))); err != nil || limits.Instances < 1 || limits.Instances > 10_000 {
		return limits, errors.New("option maxInstances must be from 1 to 10000")
	}
	memory, err := config.ParseSize(cmp.Or(options.Get("maxMemory"), strconv.Itoa(sandbox.DefaultMemory)))
	if err != nil || memory <= 0 {
		return limits, errors.New(`option maxMemory must be a size such as "64Mi"`)
	}
	limits.Memory = uint64(memory)
	return limits, nil
}

func fetch(ctx context.Context, location, dir string) ([]byte, error) {
	var source io.ReadCloser
	var err error
	switch scheme, path, _ := strings.Cut(location, "://"); scheme {
	case "file":
		if !filepath.IsAbs(path) {
			path = filepath.Join(dir, path)
		}
		source, err = os.Open(path)
	case "http", "https":
		source, err = download(ctx, location)
	default:
		err = errors.New("it must start with file://, http:// or https://")
	}
	if err != nil {
		return nil, err
	}
	defer source.Close()
	return io.ReadAll(io.LimitReader(source, sandbox.MaxModuleSize+1)) // the sandbox refuses one that is too large
}

func download(ctx context.Context, location string) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, location, nil)
	if err != nil {
		return nil, errors.New("it is not a valid URL")
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, errors.Unwrap(err) // without the URL, which may hold a token
	}
	if response.StatusCode != http.StatusOK {
		response.Body.Close()
		return nil, fmt.Errorf("the server answered %s", response.Status)
	}
	return response.Body, nil
}

func (m *wasm) handle(ctx context.Context, x *exchange) (goOn bool, err error) {
	g, err := m.acquire(ctx)
	if err != nil {
		return false, err
	}
	g.turn = turn{x: x, features: g.startFeatures}
	stack := []uint64{0, 0}
	if err := m.call(ctx, g, "handle_request", stack[:1]); err != nil || uint32(stack[0]) == 0 {
		m.release(g)
		return false, err
	}
	// What a guest has already written goes before the reply's own body.
	x.buffered = x.buffered || g.features&bufferResponse != 0 || len(x.body) > 0
	x.waiting = append(x.waiting, func(failed bool) error {
		defer m.release(g)
		g.answered, g.bodies[responseBody] = true, bodyUse{}
		if stack[0] >>= 32; failed { // the guest's own note of this request
			stack[1] = 1
		}
		// The guest may have something to free, so it runs even if the caller has gone.
		return m.call(context.WithoutCancel(ctx), g, "handle_response", stack)
	})
	return true, nil
}

// acquire does not wait for long: the requests that hold every instance may be waiting for this one.
func (m *wasm) acquire(ctx context.Context) (*guest, error) {
	if err := m.pool.Admit(); err != nil {
		return nil, fault.Busy.Errorf("middleware %s: %w", m.name, err)
	}
	ctx, cancel := context.WithTimeout(ctx, max(m.pool.Limits().Deadline, sandbox.DefaultDeadline))
	defer cancel()
	inst, err := m.pool.Acquire(ctx)
	if err == nil {
		return guestOf(inst), nil
	}
	m.pool.Leave()
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return nil, fault.Busy.Errorf("middleware %s has no free instance", m.name)
	case errors.Is(err, sandbox.ErrBusy):
		return nil, fault.Busy.Errorf("middleware %s: %w", m.name, err)
	}
	return nil, err
}

func (m *wasm) release(g *guest) {
	g.turn = turn{}
	m.pool.Release(g.inst)
	m.pool.Leave()
}

func (m *wasm) call(ctx context.Context, g *guest, export string, stack []uint64) error {
	switch err := g.inst.Call(ctx, export, stack); {
	case errors.Is(err, sandbox.ErrBusy):
		return fault.Busy.Errorf("middleware %s: %w", m.name, err)
	case err != nil:
		m.logger.WarnContext(ctx, "the middleware failed", "error", err)
		return fmt.Errorf("middleware %s failed: %w", m.name, err)
	}
	return nil
}

func (m *wasm) Close() error {
	go m.pool.Close() // it waits for the requests that are still in the module
	return nil
}
