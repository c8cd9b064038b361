package testenv

import (
	"os"
	"path/filepath"
	"testing"
)

// Wasm builds a Go package as a WASI reactor. The package is an import path, or
// a folder such as "./testdata/guest".
func Wasm(t testing.TB, pkg string) []byte {
	t.Helper()
	build := Build{Package: pkg, Variant: "wasm", Flags: []string{"-buildmode=c-shared"}, Env: []string{"GOOS=wasip1", "GOARCH=wasm"}}
	wasm, err := os.ReadFile(build.Path(t))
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
