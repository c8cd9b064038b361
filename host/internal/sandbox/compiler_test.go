package sandbox

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	w "github.com/berth/berth/host/internal/sandbox/wasmtest"
	"github.com/berth/berth/internal/testenv"
)

const crashVariable = "SANDBOX_TEST_CRASH"

func TestMain(m *testing.M) {
	if os.Getenv(crashVariable) != "" && os.Args[1] == compilerArgument {
		go panic("BUG: in a worker")
		select {}
	}
	CompilerMain()
	os.Exit(m.Run())
}

// tangle is a small module whose cost to compile grows with the square of its size.
func tangle(size int) Spec {
	body := slices.Repeat(w.Seq(w.Get(0), w.If(w.Nop, nil)), size)
	for local := range size {
		body = append(body, w.Seq(w.Const(0), w.Get(local), w.Store)...)
	}
	return Spec{Wasm: fixed(w.Module{Pages: 1, Funcs: []w.Func{{Name: "f", Params: 1, Locals: size, Body: body}}}.Bytes())}
}

func TestACompilerThatCrashesOnlyFailsTheLoad(t *testing.T) {
	t.Setenv(crashVariable, "1")
	_, err := New(Options{CacheDir: t.TempDir()}).Load(t.Context(), tiny(Limits{}, nil))
	if err == nil || !strings.Contains(err.Error(), "does not compile") || !strings.Contains(err.Error(), "BUG: in a worker") {
		t.Errorf("got %v", err)
	}
}

func TestCompilingIsBoundedInMemory(t *testing.T) {
	engine := New(Options{CacheDir: t.TempDir()})
	engine.compilerMemory = 64 << 20
	if _, err := engine.Load(t.Context(), tangle(5000)); err == nil || !strings.Contains(err.Error(), "more than 64 MiB of memory") {
		t.Errorf("got %v", err)
	}
	load(t, engine, tiny(Limits{}, nil))
}

func TestACompilationThatIsGivenUpEnds(t *testing.T) {
	engine := New(Options{CacheDir: t.TempDir()})
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		testenv.Eventually(t, "the compiler starts", func() bool { return len(engine.compilers) == 1 })
		cancel()
	}()
	if _, err := engine.Load(ctx, tangle(5000)); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	testenv.Eventually(t, "the compiler ends", func() bool { return len(engine.compilers) == 0 })
}

func TestTheHostUsesWhatTheCompilerMade(t *testing.T) {
	engine, dir := New(Options{CacheDir: t.TempDir()}), t.TempDir()
	wasm, _ := tiny(Limits{}, nil).Wasm()
	metered, _, _ := rewrite(wasm)
	if err := engine.compileApart(t.Context(), dir, metered); err != nil {
		t.Fatal(err)
	}
	load(t, engine, tiny(Limits{}, nil))
	made, _ := filepath.Glob(filepath.Join(dir, "*", "*"))
	used, _ := filepath.Glob(filepath.Join(engine.cache.dir, "*", "wazero-*", "*"))
	if len(made) != 1 || len(used) != 1 || filepath.Base(made[0]) != filepath.Base(used[0]) {
		t.Errorf("the compiler made %v, and the host has %v", made, used)
	}
}

func TestInTheHostEveryCompilingGoroutineRecovers(t *testing.T) {
	done := make(chan error)
	go func() {
		pool, err := New(Options{}).Load(t.Context(), tangle(400))
		if err == nil {
			pool.Close()
		}
		done <- err
	}()
	seen, dump := 0, make([]byte, 1<<20)
	for {
		select {
		case err := <-done:
			if err != nil || seen == 0 {
				t.Fatalf("saw the compiler %d times; %v", seen, err)
			}
			return
		case <-time.After(time.Millisecond):
		}
		for stack := range strings.SplitSeq(string(dump[:runtime.Stack(dump, true)]), "\n\n") {
			if strings.Contains(stack, "compileLocalWasmFunction") {
				if seen++; !strings.Contains(stack, "compileRecovering") {
					t.Errorf("a panic here would end the process:\n%s", stack)
				}
			}
		}
	}
}
