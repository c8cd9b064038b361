package harness

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
)

// GuestLanguages are those that have an SDK.
var GuestLanguages = []string{"go", "rust", "c", "assemblyscript", "typescript"}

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
	if language == "typescript" || language == "javascript" {
		linkPackages(t, filepath.Join(dir, name))
	}
	return filepath.Join(dir, name)
}

// linkPackages stands in for npm install, with the packages that guests/typescript pins.
func linkPackages(t testing.TB, project string) {
	t.Helper()
	installed, modules := filepath.Join(testenv.Root(), "guests", "typescript", "node_modules"), filepath.Join(project, "node_modules")
	packages, err := os.ReadDir(installed)
	if err != nil {
		testenv.Missing(t, "esbuild is not installed; run npm ci in guests/typescript")
	}
	err = errors.Join(os.Mkdir(modules, 0o777), os.Symlink(filepath.Join(project, "sdk"), filepath.Join(modules, "berth")))
	for _, entry := range packages {
		if name := entry.Name(); name != "berth" && err == nil {
			err = os.Symlink(filepath.Join(installed, name), filepath.Join(modules, name))
		}
	}
	if err != nil {
		t.Fatal(err)
	}
}

// ConformanceGuest builds a language's conformance guest as a user's project, and returns the module's path.
func ConformanceGuest(t testing.TB, language string) string {
	t.Helper()
	return BuildProject(t, "guest", language, filepath.Join(conformanceDir(language), mainFiles[language]))
}

// BlocksGuest is [ConformanceGuest] for the guest that uses the other building blocks.
func BlocksGuest(t testing.TB, language string) string {
	t.Helper()
	return BuildProject(t, "guest", language, filepath.Join(conformanceDir("blocks"), language, mainFiles[language]))
}

var mainFiles = map[string]string{"go": "main.go", "rust": "src/lib.rs", "c": "main.c", "assemblyscript": "index.ts", "typescript": "src/index.ts"}

// BuildProject builds a new project with a copy of the given main file, and returns the path of the module, which is in its folder.
func BuildProject(t testing.TB, name, language, mainFile string) string {
	t.Helper()
	source, err := os.ReadFile(mainFile)
	if err != nil {
		t.Fatal(err)
	}
	dir := NewProject(t, name, language)
	WriteFile(t, filepath.Join(dir, mainFiles[language]), string(source))
	Run(t, Tool(t, dir, "build"))
	return filepath.Join(dir, name+".wasm")
}
