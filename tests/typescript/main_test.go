// Package typescript tests handlers in TypeScript and JavaScript, beyond what the conformance suite asks of every language.
package typescript

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func testdata(t *testing.T, name string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join("testdata", name))
	harness.Must(t, err)
	return string(content)
}

// build makes a project whose main file is testdata/NAME.ts, and returns its folder.
func build(t *testing.T, name string) string {
	t.Helper()
	dir := harness.NewProject(t, name, "typescript")
	harness.WriteFile(t, filepath.Join(dir, "src/index.ts"), testdata(t, name+".ts"))
	harness.WriteFile(t, filepath.Join(dir, "src/observe.ts"), testdata(t, "observe.ts"))
	harness.Run(t, harness.Tool(t, dir, "build"))
	return dir
}

func moduleIn(dir string) string { return filepath.Join(dir, filepath.Base(dir)+".wasm") }

// placeOf returns how a stack names the line of testdata/NAME.ts that ends with a comment.
func placeOf(t *testing.T, name, comment string) string {
	t.Helper()
	before, _, found := strings.Cut(testdata(t, name+".ts"), " // "+comment+"\n")
	if !found {
		t.Fatalf("no line of %s is marked %s", name, comment)
	}
	return fmt.Sprintf("src/index.ts:%d:", 1+strings.Count(before, "\n"))
}
