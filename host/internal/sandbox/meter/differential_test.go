package meter

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"
	"github.com/tetratelabs/wazero/imports/wasi_snapshot_preview1"
	"pgregory.net/rapid"

	w "github.com/berth/berth/host/internal/sandbox/wasmtest"
	"github.com/berth/berth/internal/testenv"
)

// programs draws modules that always end: loops count down, and a function
// calls only those before it.
func programs() *rapid.Generator[[]byte] {
	return rapid.Custom(func(t *rapid.T) []byte {
		funcs := []w.Func{{From: "env", Name: "mix", Params: 1, Results: 1}}
		for len(funcs) < 4 {
			g := generator{t, len(funcs)}
			funcs = append(funcs, w.Func{
				Name: fmt.Sprint("f", len(funcs)), Params: 1, Results: 1, Locals: 1 + maxDepth,
				Body: w.Seq(g.statements(maxDepth), w.Get(0), w.Get(1), w.Xor),
			})
		}
		return w.Module{Pages: 4, Funcs: funcs}.Bytes()
	})
}

const maxDepth = 2

type generator struct {
	t       *rapid.T
	callees int
}

func (g generator) pick(n int) int { return rapid.IntRange(0, n-1).Draw(g.t, "") }

func (g generator) value(depth int) w.Code {
	switch kind := g.pick(2 + 4*min(depth, 1)); kind {
	case 0:
		return w.Const(rapid.Int32().Draw(g.t, ""))
	case 1:
		return w.Get(g.pick(2))
	case 2:
		return w.Seq(g.value(depth-1), g.value(depth-1), []w.Code{w.Add, w.Sub, w.Mul, w.Xor}[g.pick(4)])
	case 3:
		return w.Seq(g.address(), w.Load)
	case 4:
		return w.Seq(g.value(depth-1), w.Call(g.pick(g.callees)))
	default:
		return w.Seq(g.value(depth-1), w.Const(int32(g.pick(g.callees))), w.CallIndirect(0))
	}
}

func (g generator) address() w.Code { return w.Seq(g.value(0), w.Const(0x1ffff), w.And) }

func (g generator) statements(depth int) (code w.Code) {
	for range 1 + g.pick(3) {
		code = append(code, g.statement(depth)...)
	}
	return code
}

func (g generator) statement(depth int) w.Code {
	switch kind := g.pick(5 + 4*min(depth, 1)); kind {
	case 0:
		return w.Seq(g.value(2), w.Set(g.pick(2)))
	case 1:
		return w.Seq(g.address(), g.value(2), w.Store)
	case 2:
		return w.Seq(g.address(), g.value(1), g.address(), w.MemoryFill)
	case 3:
		return w.Seq(g.address(), g.address(), g.address(), w.MemoryCopy)
	case 4: // long enough for checks to land between operands
		return w.Seq(g.value(0), slices.Repeat(w.Seq(g.value(0), w.Add), g.pick(maxStretch)), w.Set(1))
	case 5:
		return w.Seq(g.value(1), w.If(g.statements(depth-1), g.statements(depth-1)))
	case 6:
		return w.Block(g.statements(depth-1), g.value(1), w.BrIf(0), g.statements(depth-1))
	case 7:
		return w.Block(w.Block(g.value(1), w.BrTable(0, 1), g.statements(depth-1)), g.statements(depth-1))
	default:
		counter := 1 + depth
		return w.Seq(w.Const(int32(1+g.pick(8))), w.Set(counter),
			w.Loop(g.statements(depth-1), w.Get(counter), w.Const(1), w.Sub, w.Set(counter), w.Get(counter), w.BrIf(0)))
	}
}

func TestMeteredProgramsComputeTheSame(t *testing.T) {
	b := newBench(t, wazero.NewRuntimeConfig())
	_, err := b.NewHostModuleBuilder("env").NewFunctionBuilder().
		WithFunc(func(x uint32) uint32 { return x*2654435761 + 1 }).Export("mix").Instantiate(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	for seed := range 150 {
		wasm := programs().Example(seed)
		run := func(wasm []byte) (result uint32, memory []byte) {
			module := b.start(t, wasm)
			defer module.Close(t.Context())
			for range 20 {
				results, err := module.ExportedFunction("f3").Call(t.Context(), uint64(result)+uint64(seed))
				if err != nil {
					t.Fatalf("seed %d: %v", seed, err)
				}
				result = uint32(results[0])
			}
			memory, _ = module.Memory().Read(0, module.Memory().Size())
			return result, bytes.Clone(memory)
		}
		want, wantMemory := run(wasm)
		if got, gotMemory := run(metered(t, wasm)); got != want || !bytes.Equal(gotMemory, wantMemory) {
			t.Fatalf("seed %d: got %d, want %d; memories equal: %t", seed, got, want, bytes.Equal(gotMemory, wantMemory))
		}
	}
	if b.yields == 0 {
		t.Error("no program ran long enough to yield")
	}
}

// goGuests starts the Go test guest as it was built, and metered.
func goGuests(t testing.TB) (plain, counted api.Module) {
	wasm := testenv.Wasm(t, "../testdata/guest")
	b := newBench(t, wazero.NewRuntimeConfig())
	wasi_snapshot_preview1.MustInstantiate(t.Context(), b)
	return b.start(t, wasm), b.start(t, metered(t, wasm))
}

func TestMeteredGoComputesTheSame(t *testing.T) {
	plain, counted := goGuests(t)
	for _, name := range []string{"tight_loop", "json_handler"} {
		for argument := uint64(0); argument < 1e6; argument += 997 { // enough for the guest to collect garbage
			want, wantErr := plain.ExportedFunction(name).Call(t.Context(), argument%200_000)
			got, err := counted.ExportedFunction(name).Call(t.Context(), argument%200_000)
			if err != nil || wantErr != nil || got[0] != want[0] {
				t.Fatalf("%s(%d) = %v, %v; want %v, %v", name, argument, got, err, want, wantErr)
			}
		}
	}
}

// BenchmarkMetering reports how many times as long metered code takes. The two
// take turns, so that a busy machine slows both alike.
func BenchmarkMetering(b *testing.B) {
	plain, counted := goGuests(b)
	for _, work := range []struct {
		name     string
		argument uint64
	}{{"tight_loop", 100_000}, {"json_handler", 3}} {
		b.Run(work.name, func(b *testing.B) {
			functions := []api.Function{plain.ExportedFunction(work.name), counted.ExportedFunction(work.name)}
			var spent [2]float64
			stack := make([]uint64, 1)
			for b.Loop() {
				for i, function := range functions {
					began := b.Elapsed()
					for range 10 {
						stack[0] = work.argument
						if err := function.CallWithStack(b.Context(), stack); err != nil {
							b.Fatal(err)
						}
					}
					spent[i] += float64(b.Elapsed() - began)
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(spent[0]/float64(10*b.N), "unmetered-ns/op")
			b.ReportMetric(spent[1]/float64(10*b.N), "metered-ns/op")
			b.ReportMetric(spent[1]/spent[0], "metered/unmetered")
		})
	}
}
