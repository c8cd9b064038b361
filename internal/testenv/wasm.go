package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
)

var builtGuests sync.Map // package → func() ([]byte, error)

// Wasm builds a Go package as a WASI reactor, once for each test binary. The
// package is an import path, or a folder such as "./testdata/guest". Callers
// share the bytes and must not change them.
func Wasm(t testing.TB, pkg string) []byte {
	t.Helper()
	build, _ := builtGuests.LoadOrStore(pkg, sync.OnceValues(func() ([]byte, error) { return buildGuest(pkg) }))
	wasm, err := build.(func() ([]byte, error))()
	if err != nil {
		t.Fatal(err)
	}
	return wasm
}

// WasmFile is Wasm for tests that need a path.
func WasmFile(t testing.TB, pkg string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), filepath.Base(pkg)+".wasm")
	if err := os.WriteFile(path, Wasm(t, pkg), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func buildGuest(pkg string) ([]byte, error) {
	dir, err := os.MkdirTemp("", "berth-guest-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)

	out := filepath.Join(dir, "guest.wasm")
	build := exec.Command("go", "build", "-buildmode=c-shared", "-buildvcs=false", "-o", out, pkg)
	build.Env = append(os.Environ(), "GOOS=wasip1", "GOARCH=wasm")
	if output, err := build.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("building %s: %w\n%s", pkg, err, output)
	}
	return os.ReadFile(out)
}
