// Package project makes and compiles users' guest projects.
package project

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// Language is one that a project can be written in.
type Language struct {
	Name string
	// Test is the command that runs a project's tests, if the language has a runner.
	Test string

	// marker is the pattern of the files that show a folder to be in this language.
	marker string
	// sdk maps folders and files of berth.SDKs to where they go in the project.
	sdk map[string]string
	// sharedTemplate names a template that is written beside the language's own.
	sharedTemplate string
	// ignored is the language's part of .gitignore.
	ignored string
	// compile is nil for Rego, which the host compiles.
	compile func(ctx context.Context, b build) error
}

// Languages lists them in the order in which a folder is tried.
var Languages = []Language{
	{
		Name: "go", Test: "go test", marker: "*.go", compile: compileGo,
		sdk: map[string]string{
			"abi": "sdk/abi", "guests/go": "sdk/guests/go",
			"internal/route": "sdk/internal/route", "internal/filter": "sdk/internal/filter", "internal/statequery": "sdk/internal/statequery",
		},
	},
	{
		Name: "rust", Test: "cargo test", marker: "Cargo.toml", compile: compileRust,
		sdk: map[string]string{"guests/rust": "sdk"}, ignored: "target/\n",
	},
	{
		Name: "assemblyscript", marker: "asconfig.json", compile: compileAssemblyScript,
		sdk: map[string]string{"guests/assemblyscript": "sdk"}, ignored: "node_modules/\n",
	},
	{Name: "c", marker: "*.c", compile: compileC, sdk: map[string]string{"guests/c": "sdk"}},
	{Name: "rego", Test: "berth policy test .", marker: "*.rego", ignored: ".build/\n"},
	nodeLanguage("typescript", "src/index.ts"),
	nodeLanguage("javascript", "src/index.js"),
}

func nodeLanguage(name, entry string) Language {
	return Language{
		Name: name, Test: "npm install && npm test", marker: entry, compile: compileJavaScript,
		sdk: map[string]string{"guests/typescript/sdk": "sdk"}, sharedTemplate: "node", ignored: "node_modules/\n",
	}
}

// Named returns the language of that name.
func Named(name string) (Language, error) {
	var names []string
	for _, language := range Languages {
		if language.Name == strings.ToLower(name) {
			return language, nil
		}
		names = append(names, language.Name)
	}
	return Language{}, fmt.Errorf("language %q is not one of %s", name, strings.Join(names, ", "))
}

// Project is a folder of source.
type Project struct {
	Dir string // absolute
	Language
}

// Open finds out what language a folder is in.
func Open(dir string) (Project, error) {
	dir, err := filepath.Abs(dir)
	if err == nil {
		_, err = os.Stat(dir)
	}
	if err != nil {
		return Project{}, err
	}
	for _, language := range Languages {
		if len(glob(dir, language.marker)) > 0 {
			return Project{dir, language}, nil
		}
	}
	return Project{}, fmt.Errorf("%s has no Go, TypeScript, JavaScript, Rust, AssemblyScript, C or Rego project; make one with berth new", dir)
}

// glob returns paths relative to dir, whose own name is not a pattern.
func glob(dir, pattern string) []string {
	matches, _ := fs.Glob(os.DirFS(dir), pattern) // a malformed pattern matches nothing
	return matches
}

// ID returns the folder's name, which is the app's id unless the user gives another.
func (p Project) ID() string { return filepath.Base(p.Dir) }

// IsPolicy reports whether the project is deployed as its source, and not as a module.
func (p Project) IsPolicy() bool { return p.compile == nil }

// Build compiles the project to a module. The compiler's own messages go to log.
func (p Project) Build(ctx context.Context, output string, log io.Writer) error {
	output, err := filepath.Abs(output)
	if err != nil {
		return err
	}
	return p.compile(ctx, build{dir: p.Dir, output: output, log: log})
}
