// Package harness runs the built berth binary for black-box tests.
package harness

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/berth/berth/internal/testenv"
)

// Module is the import path of the repository.
const Module = "github.com/berth/berth"

// scratch holds what a test binary's tests share: built programs, and compiled guests.
var scratch string

// Main runs a package's tests and removes what they built. Call it from TestMain.
func Main(m *testing.M) {
	var err error
	if scratch, err = os.MkdirTemp("", "berth-tests"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer os.RemoveAll(scratch)
	m.Run()
}

var programs sync.Map // by package, to a func() (string, error)

// Program builds one of the repository's main packages, once, and returns its path.
// It has the race detector if the test does.
func Program(t testing.TB, pkg string) string {
	t.Helper()
	build, _ := programs.LoadOrStore(pkg, sync.OnceValues(func() (string, error) {
		path := filepath.Join(scratch, "bin", filepath.Base(pkg))
		args := []string{"build", "-ldflags=-w", "-o", path}
		if Race() {
			args = append(args, "-race")
		}
		if output, err := exec.Command("go", append(args, Module+"/"+pkg)...).CombinedOutput(); err != nil {
			return "", fmt.Errorf("building %s: %w\n%s", pkg, err, output)
		}
		return path, nil
	}))
	path, err := build.(func() (string, error))()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// Race reports whether the tests have the race detector.
func Race() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// Berth returns the path of the berth binary.
func Berth(t testing.TB) string { return Program(t, "cmd/berth") }

// Guest builds a guest, such as "guests/examples/counter", and returns its path.
func Guest(t testing.TB, pkg string) string { return testenv.WasmFile(t, Module+"/"+pkg) }

// Process is a running program whose output is kept.
type Process struct {
	t      testing.TB
	cmd    *exec.Cmd
	exited chan struct{}

	mu     sync.Mutex
	output bytes.Buffer
}

// Start runs a command until the test ends. Its output is shown if the test fails.
func Start(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = (*processOutput)(p), (*processOutput)(p)
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		defer close(p.exited)
		_ = cmd.Wait() // Wait reports the exit code
	}()
	t.Cleanup(func() {
		p.Kill()
		output := p.Output()
		if strings.Contains(output, "WARNING: DATA RACE") {
			t.Error("the program has a data race")
		}
		if t.Failed() {
			t.Logf("output of %s:\n%s", strings.Join(cmd.Args, " "), output[max(len(output)-8000, 0):])
		}
	})
	return p
}

type processOutput Process

func (o *processOutput) Write(b []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.output.Write(b)
}

// Output returns all that the program has written so far.
func (p *Process) Output() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

// AwaitOutput waits until the program has written the text, and fails the test if it exits first.
func (p *Process) AwaitOutput(text string) {
	p.t.Helper()
	testenv.Eventually(p.t, fmt.Sprintf("the output has %q", text), func() bool {
		exited := p.Exited()
		found := strings.Contains(p.Output(), text)
		if exited && !found {
			p.t.Fatalf("the program exited without writing %q", text)
		}
		return found
	})
}

// PID returns the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Memory returns, in bytes, a field of the process's status such as VmHWM, its peak. Only Linux tells.
func (p *Process) Memory(field string) (size int, known bool) {
	p.t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
	if err != nil {
		return 0, false
	}
	kibibytes := regexp.MustCompile(field + `:\s*(\d+)`).FindSubmatch(status)[1]
	return Decode[int](p.t, string(kibibytes)) << 10, true
}

// Exited reports whether the program has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Signal sends a signal, unless the program has ended.
func (p *Process) Signal(signal os.Signal) { _ = p.cmd.Process.Signal(signal) }

// Wait returns the program's exit code once it has ended.
func (p *Process) Wait() int {
	p.t.Helper()
	testenv.Eventually(p.t, "the program exits", p.Exited)
	return p.cmd.ProcessState.ExitCode()
}

// Stop sends SIGTERM and returns the exit code.
func (p *Process) Stop() int {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// Kill is kill -9.
func (p *Process) Kill() {
	p.Signal(os.Kill)
	<-p.exited
}

// Files writes files, by their paths, under a new folder, and returns it.
func Files(t testing.TB, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	for name, content := range files {
		WriteFile(t, filepath.Join(dir, name), content)
	}
	return dir
}

// WriteFile replaces a file in one step, making its folder if need be.
func WriteFile(t testing.TB, path, content string) {
	t.Helper()
	err := os.MkdirAll(filepath.Dir(path), 0o700)
	if err == nil {
		err = os.WriteFile(path+".new", []byte(content), 0o600)
	}
	if err == nil {
		err = os.Rename(path+".new", path)
	}
	if err != nil {
		t.Fatal(err)
	}
}

// Component returns a Component document, with its options as alternating names and values.
func Component(name, componentType string, options ...string) string {
	document := fmt.Sprintf("---\napiVersion: dapr.io/v1alpha1\nkind: Component\nmetadata:\n  name: %s\nspec:\n  type: %s\n  version: v1\n  metadata:\n", name, componentType)
	for pair := range slices.Chunk(options, 2) {
		document += fmt.Sprintf("  - name: %s\n    value: %q\n", pair[0], pair[1])
	}
	return document
}
