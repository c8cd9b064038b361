package handlers

import (
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestARedeployUnderLoadDropsNoCall(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t, "--app-id", "counter")
	h.Deploy(harness.CounterGuest)
	var calls atomic.Int64
	var done atomic.Bool
	var all sync.WaitGroup
	for range 4 {
		all.Go(func() {
			for ; !done.Load() && calls.Load() < 1_000_000; calls.Add(1) {
				if reply := h.Invoke("counter", "incr/n", ""); reply.Status != 200 {
					t.Errorf("got %d %s", reply.Status, reply.Body)
					return
				}
			}
		})
	}
	for range 3 {
		h.Deploy(harness.CounterGuest)
	}
	done.Store(true)
	all.Wait()
	h.Get("/v1.0/state/statestore/n").WantBody(strconv.FormatInt(calls.Load(), 10))
}

func TestDeploymentsPersistRollBackAndGo(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	h.Deploy(harness.CounterGuest, "--app-id", "app", "--memory", "64Mi")
	h.Invoke("app", "incr/n", "").WantBody("1")
	h.Deploy(harness.UnrulyGuest, "--app-id", "app")
	h.Kill()
	h.Restart()

	harness.Contains(t, h.CLI("apps"), "app", "idle")
	h.Invoke("app", "incr/n", "").Want(404)
	harness.Contains(t, h.CLI("apps", "rollback", "app"), "version 1")
	h.Invoke("app", "incr/n", "").WantBody("2")
	harness.Contains(t, h.CLI("apps", "show", "app"), "memory 64Mi", "/incr/{key}", "pubsub/ticks", "(current)")
	if output, err := h.TryCLI("apps", "rollback", "app"); err == nil {
		t.Errorf("rolled back past the first version: %s", output)
	}

	h.CLI("apps", "remove", "app")
	h.Invoke("app", "echo", "").Want(500, "unknown")
	if code := h.Stop(); code != 0 {
		t.Errorf("the host exited with %d", code)
	}
	h.Restart()
	h.Invoke("app", "echo", "").Want(500, "unknown")
	h.Deploy(harness.CounterGuest, "--app-id", "app")
	h.Invoke("app", "incr/n", "").WantBody("3")
}

func TestADataDirectoryHasOneHost(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	output, err := h.TryCLI("serve", "--dapr-http-port", "0", "--admin-port", "0")
	if err == nil {
		t.Fatal("a second host started")
	}
	harness.Contains(t, output, h.DataDir, "already in use")
	h.CLI("apps")
}

func TestTheAdminPortNeedsItsToken(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	path := filepath.Join(h.DataDir, "admin.json")
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Fatalf("got %v, %v", info, err)
	}
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	access := harness.Decode[struct{ URL, Token string }](t, string(content))
	port := h.API
	port.URL = access.URL
	port.Get("/berth/v1/apps").Want(401)
	port.Get("/berth/v1/apps/-/api/v1.0/metadata", "Authorization", "Bearer wrong").Want(401)
	harness.Contains(t, h.CLI("apps", "--host", access.URL, "--token", access.Token, "--data-dir", t.TempDir()), "APP")
	if harness.Matches(access.Token, h.Output()) {
		t.Error("the token is in the log")
	}
}
