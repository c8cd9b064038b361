package harness

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// Host is a running berth serve or berth sidecar. Its API is that of its own app.
type Host struct {
	*Process
	API
	DataDir                         string
	HTTPPort, GRPCPort, MetricsPort int

	t         testing.TB
	args, env []string
}

// Serve starts berth serve on free ports and a new data directory.
// Arguments of the form NAME=value, before any flag, set its environment.
func Serve(t testing.TB, args ...string) *Host {
	t.Helper()
	return startHost(t, []string{"serve", "--admin-port", "0"}, args)
}

// Sidecar is Serve for berth sidecar. The sidecars of one test find each other, and no others.
func Sidecar(t testing.TB, args ...string) *Host {
	t.Helper()
	registry := filepath.Join(scratch, "r"+strconv.Itoa(testNumber(t)))
	return startHost(t, []string{"sidecar"}, append([]string{"BERTH_REGISTRY_DIR=" + registry}, args...))
}

func startHost(t testing.TB, command, args []string) *Host {
	t.Helper()
	h := &Host{t: t, DataDir: DataDir(t), env: Env(t)}
	for len(args) > 0 && !strings.HasPrefix(args[0], "-") {
		h.env, args = append(h.env, args[0]), args[1:]
	}
	h.args = slices.Concat(command, []string{
		"--data-dir", h.DataDir, "--dapr-http-port", "0", "--dapr-grpc-port", "0", "--metrics-port", "0",
	}, args)
	h.Restart()
	return h
}

// DataDir returns a new data directory. All that one binary
// opens share a compile cache, which saves seconds for each guest.
func DataDir(t testing.TB) string {
	t.Helper()
	dir, cache := t.TempDir(), filepath.Join(filepath.Dir(Berth(t)), "cache")
	if err := os.MkdirAll(cache, 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.Symlink(cache, filepath.Join(dir, "cache")); err != nil {
		t.Fatal(err)
	}
	return dir
}

// Env returns an environment with nothing of the user's but PATH.
func Env(t testing.TB) []string {
	return []string{"PATH=" + os.Getenv("PATH"), "HOME=" + t.TempDir(), "DAPR_COMPONENTS_SOCKETS_FOLDER=" + t.TempDir()}
}

// Restart starts the host again, once it has stopped, on the same data directory and new ports.
func (h *Host) Restart() {
	h.t.Helper()
	cmd := exec.Command(Berth(h.t), h.args...)
	cmd.Env = h.env
	h.Process = Start(h.t, cmd)
	h.AwaitOutput("berth is running")
	port := func(name string) int {
		number, _ := strconv.Atoi(regexp.MustCompile(name + `_port"?[=:](\d+)`).FindStringSubmatch(h.Output())[1])
		return number
	}
	h.HTTPPort, h.GRPCPort, h.MetricsPort = port("http"), port("grpc"), port("metrics")
	h.API = NewAPI(h.t, h.HTTPPort)
}

// TryCLI runs a berth command against the host, and returns all of its output.
func (h *Host) TryCLI(args ...string) (string, error) {
	cmd := exec.Command(Berth(h.t), args...)
	cmd.Env = append(slices.Clip(h.env), "BERTH_DATA_DIR="+h.DataDir)
	output, err := cmd.CombinedOutput()
	return string(output), err
}

// CLI is TryCLI for a command that must succeed.
func (h *Host) CLI(args ...string) string {
	h.t.Helper()
	output, err := h.TryCLI(args...)
	if err != nil {
		h.t.Fatalf("berth %s: %v\n%s", strings.Join(args, " "), err, output)
	}
	return output
}

// Deploy builds a guest and deploys it under the name of its folder, unless the flags give another.
func (h *Host) Deploy(pkg string, flags ...string) {
	h.t.Helper()
	h.CLI(append([]string{"deploy", Guest(h.t, pkg), "--app-id", filepath.Base(pkg)}, flags...)...)
}

// ServeKeys starts a host whose component "keys" is a folder with the AES key k/1, and returns that folder.
func ServeKeys(t testing.TB, options ...string) (*Host, string) {
	folder := t.TempDir()
	resources := Files(t, map[string]string{"keys.yaml": Component("keys", "crypto.dapr.localstorage", append(options, "path", folder)...)})
	h := Serve(t, "--resources-path", resources)
	h.CLI("crypto", "keygen", "k", "--keys", folder)
	return h, folder
}

// Sidecars returns a caller's sidecar, and that of the app, whose id is "callee".
func Sidecars(t *testing.T, app *App, calleeArgs ...string) (caller, callee *Host) {
	callee = Sidecar(t, append(calleeArgs, "--app-id", "callee", "--app-port", app.Port)...)
	callee.AwaitReady()
	return Sidecar(t, "-app-id=caller"), callee
}

// RefusedStart returns what a host that must not start has said.
func RefusedStart(t *testing.T, variable string, flags ...string) string {
	cmd := exec.Command(Berth(t), append([]string{"serve", "--data-dir", DataDir(t),
		"--dapr-http-port", "0", "--dapr-grpc-port", "0", "--metrics-port", "0", "--admin-port", "0"}, flags...)...)
	cmd.Env = append(Env(t), variable)
	host := Start(t, cmd)
	WantEqual(t, host.Wait(), 1)
	return host.Output()
}

// ServeApp starts a host whose own app, "app", is this one.
func ServeApp(t *testing.T, app *App, flags ...string) *Host {
	h := Serve(t, append(flags, "--app-id", "app", "--app-port", app.Port)...)
	h.AwaitReady()
	return h
}

// JoinHost has berth run bring apps to a host that is running.
func JoinHost(t *testing.T, h *Host, args ...string) *Process {
	cmd := exec.Command(Berth(t), append([]string{"run", "--data-dir", h.DataDir}, args...)...)
	cmd.Env, cmd.Dir = Env(t), t.TempDir()
	run := Start(t, cmd)
	t.Cleanup(func() { run.Stop() })
	run.AwaitOutput("the app is ready")
	return run
}
