// Package harness runs the built berth binary for black-box tests.
package harness

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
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

// scratch holds what a test binary's tests share. Its path is short enough for sockets.
var scratch string

// Main runs a package's tests and removes what they shared. Call it from TestMain.
func Main(m *testing.M) {
	var err error
	if scratch, err = os.MkdirTemp("", "berth-tests"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer os.RemoveAll(scratch)
	m.Run()
}

// Program builds one of the repository's main packages and returns its path.
// It has the race detector if the test does.
func Program(t testing.TB, pkg string) string {
	t.Helper()
	build := testenv.Build{Package: Module + "/" + pkg, Variant: "native", Flags: []string{"-ldflags=-w"}}
	if Race() {
		build.Variant, build.Flags = "race", append(build.Flags, "-race")
	}
	return build.Path(t)
}

// Race reports whether the tests have the race detector.
func Race() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// Berth returns the path of the berth binary.
func Berth(t testing.TB) string { return Program(t, "cmd/berth") }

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
