package config

import (
	"context"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestABinaryNamedDaprdTakesItsFlags(t *testing.T) {
	t.Parallel()
	dir, port := t.TempDir(), testenv.FreePort(t)
	daprd := filepath.Join(dir, "daprd")
	if err := os.Symlink(harness.Berth(t), daprd); err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command(daprd, "-app-id", "app", "-dapr-http-port", strconv.Itoa(port), "--dapr-grpc-port=0", "-metrics-port", "0",
		"-app-max-concurrency", "-1", "-app-port", "", "-placement-host-address", "localhost:50005", "-enable-mtls", "--mode", "standalone",
		"-resources-path", harness.Resources(t, harness.Component("statestore", "state.in-memory")), "-log-as-json")
	cmd.Dir, cmd.Env = dir, []string{"BERTH_REGISTRY_DIR=" + filepath.Join(dir, "r")}
	sidecar, api := harness.Start(t, cmd), harness.NewAPI(t, port)
	api.AwaitReady()

	api.Post(harness.StatePath, `[{"key":"k","value":1}]`).Want(204)
	api.Do("PUT", "/v1.0/metadata/cliPID", "42").Want(204)
	api.Get("/v1.0/metadata").Want(200, `"id":"app"`, `"cliPID":"42"`, `"type":"state.in-memory"`)
	harness.Contains(t, sidecar.Output(), "--placement-host-address --enable-mtls")
	if sidecar.Signal(syscall.SIGINT); sidecar.Wait() != 0 {
		t.Error("SIGINT is not a clean stop")
	}
	if _, err := os.Stat(filepath.Join(dir, ".berth")); err == nil {
		t.Error("a sidecar that stored nothing made a data directory")
	}
}

func TestASidecarDrainsBeforeItExits(t *testing.T) {
	t.Parallel()
	app, finish := harness.NewApp(t), make(chan struct{})
	app.Record("/slow", func(http.ResponseWriter, *http.Request) { <-finish })
	caller, callee := harness.Sidecars(t, app, "--dapr-graceful-shutdown-seconds", "120")
	replies := make(chan harness.Reply)
	go func() { replies <- caller.Invoke("callee", "slow", "") }()
	app.AwaitCalls("/slow", 1)

	callee.Signal(syscall.SIGTERM)
	testenv.Eventually(t, "the sidecar says that it is stopping", func() bool { return callee.Get("/v1.0/healthz").Status == 500 })
	close(finish)
	(<-replies).Want(200)
	if code := callee.Wait(); code != 0 {
		t.Errorf("the sidecar exited with %d", code)
	}
}

func TestShutdownThroughTheAPI(t *testing.T) {
	t.Parallel()
	for force, want := range map[string]int{"false": 0, "true": 1} {
		h := harness.Sidecar(t, "--app-id", "app")
		h.Post("/v1.0/shutdown", "", "dapr-force-shutdown", force).Want(204)
		if code := h.Wait(); code != want {
			t.Errorf("with force %s the exit code is %d", force, code)
		}
	}
}

func TestTheAPIOnAUnixSocket(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	h := harness.Sidecar(t, "--app-id", "app", "--unix-domain-socket", dir)
	h.Kill()
	h.Restart() // over the socket that was left
	client := http.Client{Transport: &http.Transport{DialContext: func(context.Context, string, string) (net.Conn, error) {
		return net.Dial("unix", filepath.Join(dir, "dapr-app-http.socket"))
	}}}
	response, err := client.Get("http://dapr/v1.0/healthz")
	if err != nil {
		t.Fatal(err)
	}
	if response.Body.Close(); response.StatusCode != http.StatusNoContent {
		t.Errorf("got %s", response.Status)
	}
}

func TestARegistryThatOthersCanEnterIsRefused(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	if err := os.Chmod(dir, 0o777); err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command(harness.Berth(t), "sidecar", "--app-id", "app", "--dapr-http-port", "0")
	cmd.Env = append(harness.Env(t), "BERTH_REGISTRY_DIR="+dir)
	sidecar := harness.Start(t, cmd)
	if sidecar.Wait() == 0 {
		t.Error("the sidecar ran")
	}
	harness.Contains(t, sidecar.Output(), "mode 0700")
}

func TestThePublicPortHasOnlyHealthAndMetadata(t *testing.T) {
	t.Parallel()
	port := testenv.FreePort(t)
	h := harness.Sidecar(t, "--app-id", "app", "--dapr-public-port", strconv.Itoa(port), "--dapr-public-listen-address", "127.0.0.1",
		"--resources-path", harness.Resources(t, harness.Component("statestore", "state.in-memory")))
	public := harness.NewAPI(t, port)
	public.AwaitReady()
	public.Get("/v1.0/metadata").Want(200, `"id":"app"`)
	h.Get(harness.StatePath + "/k").Want(204)
	public.Get(harness.StatePath + "/k").Want(404)
	public.Post("/v1.0/shutdown", "").Want(404)
}

func TestThePublicPortIsNoWayToInvoke(t *testing.T) {
	t.Parallel()
	app, port := harness.NewApp(t), testenv.FreePort(t)
	app.Answer("/v1.0/", "")
	harness.Sidecar(t, "--app-id", "app", "--app-port", app.Port, "--dapr-public-port", strconv.Itoa(port), "--dapr-public-listen-address", "127.0.0.1").AwaitReady()
	public := harness.NewAPI(t, port)
	public.Get("/v1.0/metadata", "dapr-app-id", "app").Want(200, `"id":"app"`)
	public.Do("HEAD", "/v1.0/metadata", "", "dapr-app-id", "app")
	public.Get("/v1.0/%6detadata", "dapr-app-id", "app")
	harness.WantCalls(t, app, "/v1.0/", 0)
}

func TestABlockedShutdownKeepsTheAPIUntilTheAppIsUnhealthy(t *testing.T) {
	t.Parallel()
	app := harness.NewApp(t)
	var gone atomic.Bool
	app.Record("/healthz", func(w http.ResponseWriter, _ *http.Request) {
		if gone.Load() {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	})
	h := harness.ServeApp(t, app, "--dapr-block-shutdown-duration", "1h",
		"--enable-app-health-check", "--app-health-probe-interval", "1", "--app-health-probe-timeout", "900", "--app-health-threshold", "2")
	h.Signal(syscall.SIGTERM)
	h.AwaitOutput("msg=stopping")
	app.AwaitCalls("/healthz", len(app.Calls("/healthz"))+1)
	h.Post(harness.StatePath, `[{"key":"k","value":1}]`).Want(204)
	gone.Store(true)
	harness.WantEqual(t, h.Wait(), 0)
}

func TestOnlyAllowedOriginsMayCallFromABrowser(t *testing.T) {
	t.Parallel()
	const shop = "https://shop.example"
	allowed := func(h *harness.Host, origin string) string {
		return h.Do("OPTIONS", harness.StatePath, "", "Origin", origin, "Access-Control-Request-Method", "POST").Header.Get("Access-Control-Allow-Origin")
	}
	h := harness.Sidecar(t, "--app-id", "app", "--allowed-origins", shop)
	harness.WantEqual(t, []string{allowed(h, shop), allowed(h, "https://other.example")}, []string{shop, ""})
	harness.WantEqual(t, h.Get("/v1.0/metadata", "Origin", shop).Want(200).Header.Get("Access-Control-Allow-Origin"), shop)
	harness.WantEqual(t, allowed(harness.Sidecar(t, "--app-id", "other", "--allowed-origins", "*"), shop), "*")
}
