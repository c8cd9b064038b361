package meter

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/tetratelabs/wazero"

	w "github.com/berth/berth/host/internal/sandbox/wasmtest"
)

// maze writes functions that call each other in any order, themselves included,
// and leave by every kind of branch. A function's parameter bounds the depth.
//
// Their work is nop, which the pass never adds, so a test can count it afterwards.
type maze struct {
	*rand.Rand
	functions int
}

const (
	importWork = iota
	importCheck
	importCoin
	firstMazeFunction
)

func (m maze) module() []byte {
	funcs := []w.Func{{From: "test", Name: "work"}, {From: "test", Name: "check"}, {From: "test", Name: "coin", Results: 1}}
	for i := range m.functions {
		body := m.statements(0, m.IntN(3) == 0)
		funcs = append(funcs, w.Func{Name: fmt.Sprint("f", i), Params: 1, Body: body})
	}
	return w.Module{Funcs: funcs}.Bytes()
}

func (m maze) statements(depth int, leaf bool) (code w.Code) {
	for range 1 + m.IntN(5) {
		code = append(code, m.statement(depth, leaf)...)
	}
	return code
}

func (m maze) statement(depth int, leaf bool) w.Code {
	coin, label := w.Call(importCoin), m.IntN(depth+1)
	switch kind := m.IntN(12); {
	case kind < 3 && !leaf:
		callee := firstMazeFunction + m.IntN(m.functions)
		call := w.Call(callee)
		if m.IntN(4) == 0 {
			call = w.Seq(w.Const(int32(callee)), w.CallIndirect(firstMazeFunction))
		}
		return w.Seq(w.Get(0), w.If(slices.Repeat(w.Seq(w.Get(0), w.Const(1), w.Sub, call), 1+m.IntN(2)*m.IntN(13)), nil))
	case kind == 3 && depth < 3:
		return w.Seq(coin, w.If(m.statements(depth+1, leaf), m.statements(depth+1, leaf)))
	case kind == 4 && depth < 3:
		return w.Block(m.statements(depth+1, leaf))
	case kind == 5 && depth < 3:
		return w.Loop(m.statements(depth+1, leaf), coin, w.BrIf(0))
	case kind == 6:
		return w.Seq(coin, w.BrIf(label))
	case kind == 7:
		return w.Block(coin, w.BrTable(0, label+1))
	case kind == 8:
		return w.Seq(coin, w.If([]w.Code{w.Return, w.Br(label + 1)}[m.IntN(2)], nil))
	default:
		return slices.Repeat(w.Nop, m.IntN([]int{20, maxEdge, 2 * maxStretch}[m.IntN(3)]))
	}
}

// observed makes a metered module report each nop and each burning of fuel.
func observed(t *testing.T, metered []byte) []byte {
	sections, _, err := split(metered)
	if err != nil {
		t.Fatal(err)
	}
	m, out := &module{globals: 2}, w.Raw()
	for _, id := range sectionOrder {
		r := sections[id]
		if r == nil {
			continue
		}
		content := r.data[r.pos:]
		if id == sectionCode {
			var bodies []w.Code
			r.each(func() { bodies = append(bodies, appendSized(nil, m.observe(r.part()))) })
			content = w.Vector(bodies...)
		}
		out = append(out, w.Section(id, content)...)
	}
	return out
}

func (m *module) observe(r reader) []byte {
	out := slices.Clone(r.bytes(3)) // the locals
	for previous := byte(0); r.more(); {
		start := r.pos
		op := r.byte()
		switch op {
		case opNop:
			out = append(out, w.Call(importWork)...)
		case opBlock, opLoop, opIf, opBr, opBrIf, opCall:
			r.u32()
		case opCallIndirect:
			r.bytes(2)
		case opBrTable:
			r.bytes(3)
		case opElse, opEnd, opReturn:
		default:
			m.skipImmediates(op, &r)
		}
		if out = append(out, r.since(start)...); op == opGlobalSet && previous == opI32Sub {
			out = append(out, w.Call(importCheck)...)
		}
		previous = op
	}
	return out
}

func TestWorkBetweenTwoChecksIsBounded(t *testing.T) {
	const enough = 30_000
	var coins *rand.Rand
	var stretch, longest, steps int
	step := func() {
		if steps++; steps > enough {
			panic("enough")
		}
	}
	b := newBench(t, wazero.NewRuntimeConfigInterpreter())
	_, err := b.NewHostModuleBuilder("test").
		NewFunctionBuilder().WithGoFunction(hostFunc(func([]uint64) { stretch++; longest = max(longest, stretch); step() }), nil, nil).Export("work").
		NewFunctionBuilder().WithGoFunction(hostFunc(func([]uint64) { stretch = 0; step() }), nil, nil).Export("check").
		NewFunctionBuilder().WithFunc(func() uint32 { return uint32(coins.IntN(3) / 2) }).Export("coin").Instantiate(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	for seed := range uint64(200) {
		coins = rand.New(rand.NewPCG(seed, 0))
		m := maze{coins, 1 + coins.IntN(6)}
		module := b.start(t, observed(t, metered(t, m.module())))
		for i := range m.functions {
			stretch, steps = 0, 0
			if _, err := module.ExportedFunction(fmt.Sprint("f", i)).Call(t.Context(), uint64(1+coins.IntN(40))); err != nil && steps <= enough {
				t.Fatalf("seed %d: %v", seed, err)
			}
			if longest > maxStretch {
				t.Fatalf("seed %d: f%d ran %d instructions without a check", seed, i, longest)
			}
		}
		module.Close(t.Context())
	}
	if longest < maxStretch*9/10 {
		t.Errorf("the longest stretch was %d, so the programs do not test the bound", longest)
	}
}

type hostFunc func(stack []uint64)

func (f hostFunc) Call(_ context.Context, stack []uint64) { f(stack) }

func TestUnwindingYields(t *testing.T) {
	const depth = 100_000
	var atBottom int
	b := newBench(t, wazero.NewRuntimeConfig())
	_, err := b.NewHostModuleBuilder("test").NewFunctionBuilder().WithFunc(func() { atBottom = b.yields }).Export("bottom").Instantiate(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	module := b.start(t, metered(t, w.Module{Funcs: []w.Func{
		{From: "test", Name: "bottom"},
		{Name: "leaf", Body: slices.Repeat(w.Nop, 225)},
		{Name: "f", Params: 1, Body: w.Seq(w.Get(0), w.If(w.Seq(w.Get(0), w.Const(1), w.Sub, w.Call(2)), w.Call(0)), slices.Repeat(w.Call(1), 13))},
	}}.Bytes()))
	if _, err := module.ExportedFunction("f").Call(t.Context(), depth); err != nil {
		t.Fatal(err)
	}
	if got, least := b.yields-atBottom, depth*13*225/(fullTank*maxStretch); got < least {
		t.Errorf("%d yields on the way back; want %d or more", got, least)
	}
}
