package harness

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
)

// GuestLanguages are those that have an SDK.
var GuestLanguages = []string{"go", "rust", "c", "assemblyscript"}

func conformanceDir(language string) string {
	return filepath.Join(testenv.Root(), "tests", "guests", "conformance", language)
}

// Tool returns a berth command to run in a folder, with the user's toolchains and the tests' own asc.
func Tool(t testing.TB, dir string, args ...string) *exec.Cmd {
	cmd := exec.Command(Berth(t), args...)
	asc := filepath.Join(conformanceDir("assemblyscript"), "node_modules", ".bin")
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "PATH="+os.Getenv("PATH")+string(os.PathListSeparator)+asc)
	return cmd
}

// Run returns the output of a command that must succeed. One that lacks its toolchain skips the test.
func Run(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	output, err := cmd.CombinedOutput()
	if _, reason, lacking := strings.Cut(string(output), "a toolchain is missing: "); lacking {
		testenv.Missing(t, strings.TrimSpace(reason))
	}
	if err != nil {
		t.Fatalf("%s: %v\n%s", strings.Join(cmd.Args, " "), err, output)
	}
	return string(output)
}

// NewProject runs berth new outside the repository, and returns the project's folder.
func NewProject(t testing.TB, name, language string) string {
	t.Helper()
	dir := t.TempDir()
	Run(t, Tool(t, dir, "new", name, "--lang", language))
	return filepath.Join(dir, name)
}

// ConformanceGuest builds a language's conformance guest as a user's project, and returns the module's path.
func ConformanceGuest(t testing.TB, language string) string {
	t.Helper()
	source := map[string]string{"go": "main.go", "rust": "src/lib.rs", "c": "main.c", "assemblyscript": "index.ts"}[language]
	content, err := os.ReadFile(filepath.Join(conformanceDir(language), source))
	if err != nil {
		t.Fatal(err)
	}
	dir := NewProject(t, "guest", language)
	WriteFile(t, filepath.Join(dir, source), string(content))
	Run(t, Tool(t, dir, "build"))
	return filepath.Join(dir, "guest.wasm")
}
