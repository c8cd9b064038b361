package helper

import (
	"flag"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"testing"
)

var (
	pin = flag.Bool("pin", false, "tidy _program/helper.mod and helper.sum for every type, which downloads all their modules")
	all = flag.String("all", "", `"list" resolves every type's packages, and "build" compiles them too, which takes long`)
)

func TestNamesAndVersions(t *testing.T) {
	seen := map[string]bool{}
	for _, known := range Types {
		for _, name := range append(known.Aliases(), known.Name()) {
			if found, _ := Lookup(name); seen[name] || found != known {
				t.Errorf("%s names more than one type", name)
			}
			seen[name] = true
		}
	}
	etcd, _ := Lookup("state.etcd")
	for given, want := range map[string]string{"": "v1", "v0": "v1", "V2": "v2", "v3": ""} {
		if got, err := etcd.Version(given); got != want || (err == nil) != (want != "") {
			t.Errorf("version %q is %q, %v", given, got, err)
		}
	}
}

// TestEveryType is for whoever changes the table or the versions.
func TestEveryType(t *testing.T) {
	dir := t.TempDir()
	if err := writeSource(dir, Types); err != nil {
		t.Fatal(err)
	}
	if _, err := parser.ParseFile(token.NewFileSet(), filepath.Join(dir, "offered.go"), nil, 0); err != nil {
		t.Fatal(err)
	}
	run := func(args ...string) {
		if err := (goTool{dir: dir, progress: func(string) {}}).run(t.Context(), func() {}, args...); err != nil {
			t.Fatal(err)
		}
	}
	if *pin {
		run("mod", "tidy")
		for _, kind := range []string{"mod", "sum"} {
			if err := os.Rename(filepath.Join(dir, "go."+kind), "_program/helper."+kind); err != nil {
				t.Fatal(err)
			}
		}
	}
	switch *all {
	case "list":
		run("list", "-deps")
	case "build":
		run("build", "-o", os.DevNull)
	}
}
