package testenv

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// CerbosProgram returns the path of the Cerbos server, or "" until `npm ci` has run in tests/peers.
func CerbosProgram() string {
	path, _ := exec.LookPath(filepath.Join(Root(), "tests/peers/node_modules/@cerbos/cerbos-linux-x64/cerbos-linux-x64"))
	return path
}

// Cerbos starts the real server on loopback, with the policies in a folder, and returns
// the URL of its check. Settings are more blocks of its configuration. It ends with the test.
func Cerbos(t testing.TB, policies, settings string) (checkURL string) {
	t.Helper()
	if CerbosProgram() == "" {
		Missing(t, "Cerbos is not installed; run npm ci in tests/peers")
	}
	dir, address := t.TempDir(), fmt.Sprint("127.0.0.1:", FreePort(t))
	config := fmt.Appendf(nil, `telemetry: {disabled: true}
server: {httpListenAddr: %q, grpcListenAddr: "127.0.0.1:%d", requestLimits: {maxResourcesPerRequest: 500, maxActionsPerResource: 500}}
storage: {driver: disk, disk: {directory: %q, watchForChanges: false}}
%s`, address, FreePort(t), policies, settings)
	log, err := os.Create(filepath.Join(dir, "log"))
	if err == nil {
		defer log.Close()
		err = os.WriteFile(filepath.Join(dir, "config.yaml"), config, 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}

	command, exited := exec.Command(CerbosProgram(), "server", "--config", "config.yaml", "--log-level", "error"), make(chan struct{})
	command.Dir, command.Stdout, command.Stderr = dir, log, log
	command.Env = []string{"CERBOS_NO_TELEMETRY=1", "HOME=" + dir}
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = command.Wait() // it ends by being killed
		close(exited)
	}()
	t.Cleanup(func() {
		_ = command.Process.Kill() // it may have ended already
		<-exited
	})
	Eventually(t, "Cerbos answers", func() bool {
		select {
		case <-exited:
			text, _ := os.ReadFile(log.Name())
			t.Fatalf("Cerbos has exited:\n%s", text)
		default:
		}
		reply, err := http.Get("http://" + address + "/_cerbos/health")
		return err == nil && reply.Body.Close() == nil && reply.StatusCode == http.StatusOK
	})
	return "http://" + address + "/api/check/resources"
}
