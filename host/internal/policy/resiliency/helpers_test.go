package resiliency

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/internal/yamlfile"
)

var errDown = errors.New("connection refused")

// compiled saves each test from compiling the built-in module to machine code again.
var compiled string

func TestMain(m *testing.M) {
	var err error
	if compiled, err = os.MkdirTemp("", "berth-resiliency-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(compiled)
	m.Run()
}

type fixture struct {
	*Policies
	engine *Engine
	mu     sync.Mutex
	states []State
}

// onFakeClock runs a test in which waiting takes no time.
func onFakeClock(t *testing.T, test func(t *testing.T)) {
	synctest.Test(t, func(t *testing.T) {
		defer time.Sleep(time.Hour) // so that the modules unload
		test(t)
	})
}

func loadFolder(t testing.TB, folder string) (*fixture, yamlfile.Problems) {
	t.Helper()
	resources, err := config.LoadResources([]string{folder})
	if err != nil {
		t.Fatal(err)
	}
	f := new(fixture)
	f.engine = NewEngine(Options{
		Sandbox: sandbox.New(sandbox.Options{CacheDir: compiled}),
		Logger:  slog.New(slog.DiscardHandler),
		Observe: func(e Event) {
			f.mu.Lock()
			defer f.mu.Unlock()
			if e.Kind == BreakerChanged {
				f.states = append(f.states, e.State)
			}
		},
	})
	var problems yamlfile.Problems
	f.Policies, problems = f.engine.Load(t.Context(), "caller", resources.Resiliency)
	return f, problems
}

// try loads a spec, which starts on line 5, beside other files given as name and content.
func try(t testing.TB, spec string, files ...string) (*fixture, yamlfile.Problems) {
	t.Helper()
	folder := t.TempDir()
	document := "apiVersion: dapr.io/v1alpha1\nkind: Resiliency\nmetadata: {name: test}\nspec:" + strings.ReplaceAll(spec, "\n", "\n  ")
	for files = append(files, "r.yaml", document); len(files) > 0; files = files[2:] {
		if err := os.WriteFile(filepath.Join(folder, files[0]), []byte(files[1]), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return loadFolder(t, folder)
}

func given(t testing.TB, spec string, files ...string) *fixture {
	t.Helper()
	f, problems := try(t, spec, files...)
	if problems != nil {
		t.Fatal(problems)
	}
	return f
}

// waits runs a call whose attempts all fail, and returns the pauses between them.
func waits(ctx context.Context, policy *Policy, failure error) (pauses []time.Duration, err error) {
	var last time.Time
	err = policy.Run(ctx, func(context.Context) error {
		if !last.IsZero() {
			pauses = append(pauses, time.Since(last))
		}
		last = time.Now()
		return failure
	})
	return pauses, err
}

func once(t testing.TB, policy *Policy, result error) error {
	return policy.Run(t.Context(), func(context.Context) error { return result })
}

func refusal(err error) *RefusedError {
	refused, _ := errors.AsType[*RefusedError](err)
	return refused
}
