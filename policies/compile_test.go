package policies

import (
	"strings"
	"sync"
	"testing"
	"testing/synctest"
)

func TestACompilationThatDoesNotEndIsGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, finish := newProgram(), make(chan struct{})
		p.wasm = sync.OnceValues(func() ([]byte, error) {
			<-finish
			return []byte("module"), nil
		})
		if _, err := p.Wasm(); err == nil || !strings.Contains(err.Error(), "took more than 1m") {
			t.Errorf("got %v", err)
		}
		close(finish)
		if wasm, err := p.Wasm(); string(wasm) != "module" {
			t.Errorf("once it had ended, got %q, %v", wasm, err)
		}
	})
}
