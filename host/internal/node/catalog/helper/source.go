package helper

import (
	"crypto/sha256"
	"embed"
	"encoding/hex"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
)

const contrib = "github.com/dapr/components-contrib"

//go:embed _program/*.go _program/helper.mod _program/helper.sum
var program embed.FS

// sourceFiles returns the program's files, under the names that they are built by.
var sourceFiles = sync.OnceValue(func() map[string][]byte {
	files := map[string][]byte{}
	entries, _ := program.ReadDir("_program") // all of it is embedded
	for _, entry := range entries {
		if name := entry.Name(); !strings.HasSuffix(name, "_test.go") {
			files[strings.Replace(name, "helper.", "go.", 1)], _ = program.ReadFile("_program/" + name)
		}
	}
	return files
})

// revision stands for all that a helper is built from, but for the choice of types.
var revision = sync.OnceValue(func() string {
	sum := sha256.New()
	fmt.Fprint(sum, Types)
	for _, name := range slices.Sorted(maps.Keys(sourceFiles())) {
		sum.Write(sourceFiles()[name])
	}
	return hex.EncodeToString(sum.Sum(nil)[:8])
})

// offer returns the file that gives the program its types.
func offer(types []Type) []byte {
	var imports, offers strings.Builder
	for i, t := range types {
		var services []string
		for version, constructor := range strings.Fields(t.constructors) {
			folder, function, _ := strings.Cut(constructor, ".")
			alias := fmt.Sprintf("type%dv%d", i, version+1)
			fmt.Fprintf(&imports, "import %s %q\n", alias, path.Join(contrib, t.kind(), folder))
			services = append(services, fmt.Sprintf("%s(%s.%s)", t.adapter, alias, function))
		}
		fmt.Fprintf(&offers, "\toffered[%q] = []service{%s}\n", t.Name(), strings.Join(services, ", "))
	}
	return fmt.Appendf(nil, "package main\n\n%s\nfunc init() {\n\trevision = %q\n%s}\n", &imports, revision(), &offers)
}

// writeSource makes a folder the module of a helper with these types.
func writeSource(dir string, types []Type) error {
	files := maps.Clone(sourceFiles())
	files["offered.go"] = offer(types)
	for name, content := range files {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o600); err != nil {
			return err
		}
	}
	return nil
}
