package meter

import (
	"bytes"
	"context"
	"slices"
	"strings"
	"testing"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"

	w "github.com/berth/berth/host/internal/sandbox/wasmtest"
)

// bench is a plain wazero runtime that counts yields.
type bench struct {
	wazero.Runtime
	yields int
}

func newBench(t testing.TB, config wazero.RuntimeConfig) *bench {
	t.Helper()
	b := &bench{Runtime: wazero.NewRuntimeWithConfig(t.Context(), config)}
	t.Cleanup(func() { b.Close(context.Background()) })
	_, err := b.NewHostModuleBuilder(YieldModule).NewFunctionBuilder().
		WithGoFunction(api.GoFunc(func(context.Context, []uint64) { b.yields++ }), nil, nil).
		Export(YieldName).Instantiate(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return b
}

type failer interface {
	Helper()
	Fatal(...any)
	Context() context.Context
}

func (b *bench) start(t failer, wasm []byte) api.Module {
	t.Helper()
	config := wazero.NewModuleConfig().WithName("").WithStartFunctions("_initialize")
	module, err := b.InstantiateWithConfig(t.Context(), wasm, config)
	if err != nil {
		t.Fatal(err)
	}
	return module
}

func metered(t failer, wasm []byte) []byte {
	t.Helper()
	out, _, err := Rewrite(wasm)
	if err != nil {
		t.Fatal(err)
	}
	return out
}

func withBody(code ...w.Code) []byte {
	return w.Module{Pages: 1, Funcs: []w.Func{{Name: "f", Body: w.Seq(code...)}}}.Bytes()
}

var refusals = map[string]struct {
	wasm []byte
	want string
}{
	"empty":          {nil, "empty"},
	"text":           {[]byte("\ufeff\n(module (func))"), "wat2wasm"},
	"native":         {[]byte("\x7fELF\x02\x01\x01\x00"), "GOOS=wasip1"},
	"archive":        {[]byte("\x1f\x8b\x08\x00"), "unpack"},
	"source":         {[]byte("package main"), "not a WebAssembly module"},
	"component":      {[]byte("\x00asm\x0d\x00\x01\x00"), "component"},
	"cut short":      {withBody()[:30], "damaged"},
	"unknown opcode": {withBody(w.Code{0xe7}), "unknown opcode 0xe7"},
	"atomics":        {withBody(w.Code{0xfe, 3, 0}), "threads"},
	"tail call":      {withBody(w.Code{0x12, 0}), "tail calls"},
	"ref.func":       {withBody(w.Code{opRefFunc, 0}, w.Drop), "ref.func"},
	"padded opcode":  {withBody(w.Code{0xfd, 0x8c, 0}), "padded"},
	"shared memory":  {w.Raw(w.Section(5, w.Vector(w.Code{3, 1, 1}))), "threads"},
	"64-bit memory":  {w.Raw(w.Section(5, w.Vector(w.Code{4, 1}))), "64-bit"},
	"two memories":   {w.Raw(w.Section(5, w.Vector(w.Code{0, 1}, w.Code{0, 1}))), "several memories"},
	"repeated section": {
		w.Raw(w.Section(5, w.Vector()), w.Section(5, w.Vector())), "out of order"},
	"imported global": {
		w.Raw(w.Section(2, w.Vector(w.Seq(w.Name("env"), w.Name("base"), w.Code{3, 0x7f, 0})))), `"base"`},
	"huge table": {
		w.Raw(w.Section(4, w.Vector(w.Seq(w.Code{0x70, 0}, w.U32(1<<30))))), "entries in one table"},
	"huge function": {withBody(slices.Repeat(w.Block(), maxFunctionBlocks+1)), "blocks and branches"},
	"huge count":    {w.Raw(w.Section(11, w.U32(1<<31-1))), "damaged"},
	"huge locals": {
		w.Module{Funcs: []w.Func{{Name: "f", Locals: 1 << 30}}}.Bytes(), "locals in one function"},

	// Each of these would be valid once the pass had added its own.
	"writes the fuel":   {withBody(w.Const(1<<30), w.SetGlobal(0)), "no global 0"},
	"exports the fuel":  {w.Raw(w.Section(7, w.Vector(w.Seq(w.Name("fuel"), w.Code{3, 0})))), "no global 0"},
	"one more function": {withBody(w.Call(1)), "no function 1"},
	"one more type":     {withBody(w.Const(0), w.CallIndirect(1)), "no type 1"},
}

func TestWhatCostsTheHostMemoryIsBounded(t *testing.T) {
	many := func(item w.Code, count int) w.Code { return w.Vector(slices.Repeat([]w.Code{item}, count)...) }
	nulls := w.Seq(w.Code{5, 0x70}, many(w.Seq(w.NullFunc, w.Code{opEnd}), maxTableEntries/2+1))
	for what, section := range map[string]w.Code{
		"globals":          w.Section(6, many(w.Seq(w.Code{0x7f, 0}, w.Const(0), w.Code{opEnd}), maxDeclared+1)),
		"exports":          w.Section(7, many(w.Seq(w.Name("m"), w.Code{2, 0}), maxDeclared+1)),
		"element segments": w.Section(9, many(w.Code{1, 0, 0}, maxDeclared+1)),
		"entries":          w.Section(9, many(nulls, 2)),
		"data segments":    w.Section(11, many(w.Code{1, 0}, maxDeclared+1)),
	} {
		if _, _, err := Rewrite(w.Raw(section)); err == nil || !strings.Contains(err.Error(), what) {
			t.Errorf("too many %s: got %v", what, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	for name, refusal := range refusals {
		if _, _, err := Rewrite(refusal.wasm); err == nil || !strings.Contains(err.Error(), refusal.want) {
			t.Errorf("%s: got %v, want an error with %q", name, err, refusal.want)
		}
	}
}

func TestInfo(t *testing.T) {
	_, info, err := Rewrite(w.Module{Pages: 3, Funcs: []w.Func{
		{From: "env", Name: "log", Params: 2},
		{Name: "_start", Params: 1, Results: 1, Body: w.Get(0)},
	}}.Bytes())
	if err != nil {
		t.Fatal(err)
	}
	if len(info.Imports) != 1 || info.Imports[0].Name != "log" || info.Imports[0].String() != "[i32 i32] -> []" {
		t.Errorf("imports: %v", info.Imports)
	}
	if got := info.Exports["_start"].String(); got != "[i32] -> [i32]" || len(info.Exports) != 1 {
		t.Errorf("exports: %v", info.Exports)
	}
	if info.Memory != 3*PageSize || !info.IsCommand() {
		t.Errorf("memory %d, command %t", info.Memory, info.IsCommand())
	}
}

func TestWorkYields(t *testing.T) {
	const rounds = 4 * fullTank
	countDown := w.Seq(w.Get(0), w.Const(1), w.Sub)
	for name, test := range map[string]struct {
		body     w.Code
		argument uint64
	}{
		"a loop": {w.Loop(countDown, w.Set(0), w.Get(0), w.BrIf(0)), rounds},
		"recursion": {
			w.Seq(w.Get(0), w.If(w.Seq(countDown, w.Call(0), countDown, w.Call(0)), nil)), 18},
		"recursion through the table": {
			w.Seq(w.Get(0), w.If(slices.Repeat(w.Seq(countDown, w.Const(0), w.CallIndirect(0)), 2), nil)), 18},
		"filling memory": {slices.Repeat(w.Seq(w.Const(0), w.Const(1), w.Get(0), w.MemoryFill), 32), 1 << 20},
		"copying memory": {slices.Repeat(w.Seq(w.Const(0), w.Const(0), w.Get(0), w.MemoryCopy), 32), 1 << 20},
		// Each branch jumps over the place where counting in a straight line would put a check.
		"long code after a deep call": {w.Seq(
			w.Get(0), w.If(w.Seq(countDown, w.Call(0)), nil),
			slices.Repeat(w.Seq(slices.Repeat(w.Nop, maxStretch/2), w.Block(w.Br(0), slices.Repeat(w.Nop, maxStretch))), 256),
		), 1024},
	} {
		b := newBench(t, wazero.NewRuntimeConfig())
		module := b.start(t, metered(t, w.Module{Pages: 16, Funcs: []w.Func{{Name: "f", Params: 1, Body: test.body}}}.Bytes()))
		if _, err := module.ExportedFunction("f").Call(t.Context(), test.argument); err != nil || b.yields < 2 {
			t.Errorf("%s: %d yields, error %v", name, b.yields, err)
		}
	}
}

func TestSmallLeafIsLeftAlone(t *testing.T) {
	body := w.Seq(w.Get(0), w.If(w.Seq(w.Const(7), w.Return), nil), w.Const(9))
	out := metered(t, w.Module{Funcs: []w.Func{{Name: "f", Params: 1, Results: 1, Body: body}}}.Bytes())
	if !bytes.Contains(out, w.Seq(w.Code{0x7f}, body, w.Code{opEnd})) {
		t.Errorf("the body was changed: % x", out)
	}
}

func TestTableGrowthIsBounded(t *testing.T) {
	module := newBench(t, wazero.NewRuntimeConfig()).start(t, metered(t, w.Module{Funcs: []w.Func{
		{Name: "grow", Params: 1, Results: 1, Body: w.Seq(w.NullFunc, w.Get(0), w.TableGrow)},
	}}.Bytes()))
	for _, step := range []struct{ by, want int32 }{{10, 1}, {maxTableEntries, -1}} {
		got, err := module.ExportedFunction("grow").Call(t.Context(), uint64(step.by))
		if err != nil || int32(got[0]) != step.want {
			t.Errorf("growing by %d gave %v, %v", step.by, got, err)
		}
	}
}

func TestImportedMemoryBecomesItsOwn(t *testing.T) {
	wasm := w.Raw(w.Section(2, w.Vector(w.Seq(w.Name("env"), w.Name("memory"), w.Code{2, 0, 1}))),
		w.Section(11, w.Vector(w.Seq(w.Code{0}, w.Const(PageSize), w.Code{opEnd}, w.Name("past the declared size")))))
	if size := newBench(t, wazero.NewRuntimeConfig()).start(t, metered(t, wasm)).Memory().Size(); size != 2*PageSize {
		t.Errorf("memory has %d bytes", size)
	}
}

// FuzzRewrite checks that the pass neither breaks a valid module nor mends an invalid one.
func FuzzRewrite(f *testing.F) {
	for _, refusal := range refusals {
		if len(refusal.wasm) < 1<<10 {
			f.Add(refusal.wasm)
		}
	}
	f.Add(withBody(w.Const(0), w.Const(0), w.Const(8), w.MemoryFill, w.Const(0), w.Code{0xfd, 17}, w.Code{0xfd, 27, 1}, w.Drop))
	for seed := range 5 {
		f.Add(programs().Example(seed))
	}
	b := newBench(f, wazero.NewRuntimeConfigInterpreter())
	check := func(wasm []byte) error {
		compiled, err := b.CompileModule(context.Background(), wasm)
		if err == nil {
			compiled.Close(context.Background())
		}
		return err
	}
	f.Fuzz(func(t *testing.T, wasm []byte) {
		out, _, err := Rewrite(wasm)
		if err != nil {
			return
		}
		if _, _, err := Rewrite(out); err != nil {
			t.Fatalf("the pass cannot read what it wrote: %v", err)
		}
		// Custom sections and a table's maximum are replaced, so faults in them may go.
		sections, _, _ := split(wasm)
		plain := w.Raw()
		for _, id := range sectionOrder {
			if r := sections[id]; r != nil && id == sectionTable {
				plain = append(plain, w.Section(id, new(module).rewriteTables(r))...)
			} else if r != nil {
				plain = append(plain, w.Section(id, r.data[r.pos:])...)
			}
		}
		if before, after := check(plain), check(out); (before == nil) != (after == nil) {
			t.Fatalf("before metering: %v\nafter: %v", before, after)
		}
	})
}
