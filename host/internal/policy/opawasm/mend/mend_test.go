package mend

import (
	"errors"
	"testing"

	w "github.com/berth/berth/host/internal/sandbox/wasmtest"
)

// sketch has the names that mending looks for, and one rule.
func sketch(rule ...w.Code) []byte {
	var funcs []w.Func
	for operands, name := range dispatchers {
		funcs = append(funcs, w.Func{From: "env", Name: name, Params: 2 + operands, Results: 1})
	}
	for _, name := range []string{"opa_value_get", "opa_value_iter", "opa_atof64", "opa_array_append", "opa_arith_plus"} {
		funcs = append(funcs, w.Func{Name: name, Params: 2, Results: 1, Body: w.Get(0)})
	}
	return w.Module{Funcs: append(funcs, w.Func{Name: "g0.data.p.r", Params: 2, Results: 1, Body: w.Seq(rule...)})}.Bytes()
}

func TestCodeThatOPADidNotWriteIsLeft(t *testing.T) {
	if _, err := Module(sketch(w.Get(0), w.Get(1), w.Call(9))); err != nil {
		t.Error(err)
	}
	if _, err := Module(sketch(w.Get(0), w.Get(1), w.Xor)); !errors.Is(err, ErrUnknown) {
		t.Errorf("got %v", err)
	}
}

func FuzzModule(f *testing.F) {
	f.Add(sketch(w.Loop(w.Get(1), w.Get(0), w.Call(6), w.Set(0), w.Get(1), w.Get(0), w.Call(5), w.Set(0), w.Get(0), w.Get(0), w.Call(8)), w.Call(9)))
	f.Fuzz(func(t *testing.T, wasm []byte) {
		if mended, err := Module(wasm); err == nil {
			if _, err := parse(mended); err != nil {
				t.Fatalf("it cannot read what it wrote: %v", err)
			}
		}
	})
}
