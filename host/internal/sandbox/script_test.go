package sandbox

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	w "github.com/berth/berth/host/internal/sandbox/wasmtest"
)

// scripted returns a module of JavaScript that exports run(n), and may import test.next().
func scripted(format byte, source string) Spec {
	declared := w.Module{Funcs: []w.Func{
		{From: "berth:javascript", Name: "engine"},
		{From: "test", Name: "next", Results: 1},
		{Name: "run", Params: 1, Results: 1, Body: w.Unreachable},
	}}
	wasm := w.Seq(declared.Bytes(), w.Section(0, w.Seq(w.Name("berth.script"), w.Code{format}, w.Code(source))))
	var count uint64
	next := func(_ *Instance, stack []uint64) { count++; stack[0] = count }
	return Spec{Wasm: fixed(wasm), Hosts: []HostModule{{"test", []HostFunction{{"next", I32s(0, 1), next}}}}}
}

// These share an engine, and so its one compilation of the interpreter.
func TestScripts(t *testing.T) {
	t.Parallel()
	cache := t.TempDir()
	engine := New(Options{CacheDir: cache})
	const doubles = `let calls = 0; __berth.exports.run = (n) => 2 * n + calls++;`
	want := func(t *testing.T, pool *Pool, results ...uint64) {
		t.Helper()
		for _, result := range results {
			if got := mustCall(t, pool, "run", 10); got != result {
				t.Errorf("got %d, want %d", got, result)
			}
		}
	}

	t.Run("share compiled code, and no variables", func(t *testing.T) {
		first, second := load(t, engine, scripted(1, doubles)), load(t, engine, scripted(1, doubles+" "))
		want(t, first, 20, 21)
		want(t, second, 20)
		if first.code.module != second.code.module {
			t.Error("the interpreter was compiled twice")
		}
		first.Close()
		want(t, second, 21)
	})

	t.Run("start from their image, or anew if that is damaged", func(t *testing.T) {
		spec, reads := scripted(1, doubles+"// imaged"), 0
		wasm := spec.Wasm
		spec.Wasm = func() ([]byte, error) { reads++; return wasm() }
		// Loading reads the module once, and parsing reads it again.
		for _, step := range []struct{ damaged, reads int }{{0, 2}, {0, 1}, {1, 2}, {0, 1}} {
			images, _ := filepath.Glob(filepath.Join(cache, "*", imageName))
			for _, image := range images[:step.damaged*len(images)] {
				if err := os.Truncate(image, 5000); err != nil {
					t.Fatal(err)
				}
			}
			reads = 0
			if want(t, load(t, engine, spec), 20); reads != step.reads {
				t.Errorf("the module was read %d times, want %d", reads, step.reads)
			}
		}
	})

	t.Run("run a top level that has seen the outside in each instance", func(t *testing.T) {
		spec := scripted(1, `const born = __berth.imports["test.next"](); __berth.exports.run = () => born;`)
		spec.Fresh = true
		want(t, load(t, engine, spec), 1, 2, 3)
	})

	t.Run("trap when they misuse the host", func(t *testing.T) {
		for _, misuse := range []string{
			`__berth.decode(new Uint8Array(1), 0, 9)`, `__berth.fieldText(new Uint8Array(6).fill(255), 1)`, `__berth.sleep("x")`,
			`__berth.random({})`, `__berth.digest("MD4", new Uint8Array())`, `__berth.encode({ toString() { return __berth.encode(this) } })`,
		} {
			_, err := call(context.Background(), load(t, engine, scripted(1, `__berth.exports.run = () => { `+misuse+`; return 0 }`)), "run", 0)
			wantFailure(t, err, Trapped, "")
		}
	})

	t.Run("are refused with the reason", func(t *testing.T) {
		small := scripted(1, doubles)
		small.Limits.Memory = 256 << 10
		for says, spec := range map[string]Spec{
			"has format 2":         scripted(2, doubles),
			"lost its JavaScript":  scripted(0, doubles),
			"SyntaxError":          scripted(1, "let = ;"),
			"qjs:os":               scripted(1, `import "qjs:os";`),
			"its limit is 256 KiB": small,
		} {
			if _, err := engine.Load(context.Background(), spec); err == nil || !strings.Contains(err.Error(), says) {
				t.Errorf("got %v, want %q", err, says)
			}
		}
	})
}
