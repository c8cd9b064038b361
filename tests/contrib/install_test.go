//go:build unix

package contrib

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func sqlite(t *testing.T) string {
	return component("statestore", "state.sqlite", "connectionString", filepath.Join(t.TempDir(), "state.db"))
}

func TestWithoutAHelper(t *testing.T) {
	t.Parallel()
	dir := harness.Resources(t, sqlite(t), harness.Component("pubsub", "pubsub.mqtt"), harness.Component("files", "bindings.aws.s3"))
	h := harness.Serve(t, "--resources-path", dir)
	harness.Contains(t, h.Output(), "state.sqlite needs a helper", "berth components install "+dir)
	h.Get(harness.StatePath + "/k").Want(500)
	harness.Contains(t, h.CLI("validate", dir), "note: pubsub.mqtt3 needs a helper", "valid")

	for _, line := range []string{`state.redis +built in`, `bindings.cron +built in`, `pubsub.mqtt3 +helper, not installed +pubsub.mqtt\n`} {
		if listed := h.CLI("components"); !harness.Matches(line, listed) {
			t.Errorf("no %q in:\n%s", line, listed)
		}
	}
	verdict, _ := h.TryCLI("validate", harness.Resources(t, harness.Component("a", "state.mongdb"), harness.Component("b", "bindings.rabitmq"),
		strings.Replace(harness.Component("c", "state.etcd"), "version: v1", "version: v3", 1), harness.Component("d", "bindings.cron", "schedule", "often")))
	harness.Contains(t, verdict, "state.mongodb", "bindings.rabbitmq", "has no version v3", `schedule "often"`)

	harness.Contains(t, h.CLI("components", "install", harness.Resources(t, harness.Component("s", "state.redis"))), "none of those")
	noGo := exec.Command(harness.Berth(t), "components", "install", dir)
	noGo.Env = append(harness.Env(t), "PATH=")
	output, _ := noGo.CombinedOutput()
	harness.Contains(t, string(output), "needs Go")

	stale := harness.Files(t, map[string]string{"helper": "#!/bin/sh\necho 0123 state.sqlite\n"}) + "/helper"
	harness.Must(t, os.Chmod(stale, 0o700))
	harness.Contains(t, harness.Serve(t, "BERTH_HELPER="+stale, "--resources-path", dir).Output(), stale+" cannot be used")
}

func TestEmbeddedServesAnyType(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t, "--embedded", "--app-id", "counter", "--wasm", harness.Guest(t, harness.CounterGuest), "--resources-path", harness.Resources(t,
		harness.Component("statestore", "state.mongodb", "host", "127.0.0.1:1"), harness.Component("pubsub", "pubsub.rabbitmq", "concurrency", "parallel"),
		harness.Component("locks", "lock.mine"), harness.Component("settings", "configuration.postgresql")))
	h.Post(harness.PublishPath+"ticks", "{}").Want(204)
	h.Await(harness.StatePath+"/ticks", "1")
	h.Post("/v1.0-alpha1/lock/locks", `{"resourceId":"r","lockOwner":"me","expiryInSeconds":60}`).Want(200, `"success":true`)
	h.Get("/v1.0/configuration/settings").Want(204)
	h.Stop()
	h.Restart()
	h.Get(harness.StatePath + "/ticks").WantBody("1")
}

// awaitGone waits until a helper no longer runs. One whose host was killed may stay a zombie.
func awaitGone(t *testing.T, pid int) {
	testenv.Eventually(t, "the helper has ended", func() bool {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
		return syscall.Kill(pid, 0) != nil || strings.Contains(string(status), ") Z ")
	})
}

func TestAHelperEndsWithItsHost(t *testing.T) {
	cache := installed(t)
	temporary := harness.Try(os.MkdirTemp("", "berth")).Must(t)
	defer os.RemoveAll(temporary)
	h := harness.Serve(t, cache, "TMPDIR="+temporary, "--resources-path", harness.Resources(t, sqlite(t), strings.Replace(sqlite(t), "statestore", "other", 1)))
	for _, end := range []func(){func() { h.Stop() }, func() { h.Restart(); h.Kill() }} {
		end()
		pids := helperPIDs(t, h, "state.sqlite")
		harness.WantEqual(t, len(pids), 1)
		awaitGone(t, pids[0])
		harness.WantEqual(t, len(harness.Try(filepath.Glob(temporary+"/berth-helper*")).Must(t)), 0)
	}
}

func TestAComponentThatCannotOpenKeepsItsSecret(t *testing.T) {
	said := harness.RefusedStart(t, installed(t), "--resources-path",
		harness.Resources(t, component("inbox", "bindings.rabbitmq", "host", "amqp://me:hunter22@127.0.0.1:port", "queueName", "q")))
	if harness.Contains(t, said, "resources.yaml:", "did not initialise", "[hidden]"); strings.Contains(said, "hunter22") {
		t.Errorf("the password is in:\n%s", said)
	}
}

func TestRunBuildsWhatItNeeds(t *testing.T) {
	installed(t) // Go then has the packages compiled
	cache := t.TempDir()
	dir := harness.Files(t, map[string]string{
		"dapr.yaml":          "version: 1\napps: [{appID: app, appDirPath: ., resourcesPaths: [resources], command: [sh, -c, 'test -f relative.db && echo found it']}]",
		"resources/all.yaml": component("statestore", "state.sqlite", "connectionString", "relative.db") + harness.Component("theirs", "state.mongodb") + "scopes: [other]",
	})
	output := harness.Run(t, tool(t, cache, "run", "-f", dir, "--data-dir", harness.DataDir(t)))
	harness.Contains(t, output, "building a helper for state.sqlite;", "found it")
	if listed := harness.Run(t, tool(t, cache, "components")); !harness.Matches(`state.sqlite +helper, installed`, listed) || strings.Count(listed, ", installed") != 1 {
		t.Errorf("after that, the types are:\n%s", listed)
	}
}

func TestAHelperBesideTheBinary(t *testing.T) {
	installed(t)
	image, resources := t.TempDir(), harness.Resources(t, sqlite(t))
	harness.Run(t, tool(t, t.TempDir(), "components", "install", resources, "--out", image+"/berth-helper"))
	harness.Run(t, exec.Command("cp", harness.Berth(t), image))
	cmd := exec.Command(image+"/berth", "serve", "--data-dir", harness.DataDir(t), "--resources-path", resources,
		"--dapr-http-port", "0", "--dapr-grpc-port", "0", "--metrics-port", "0", "--admin-port", "0")
	cmd.Env, cmd.Dir = []string{"DAPR_COMPONENTS_SOCKETS_FOLDER=" + t.TempDir()}, image
	host := harness.Start(t, cmd)
	host.AwaitOutput("berth is running")
	harness.Contains(t, host.Output(), "started a helper")
	harness.WantEqual(t, host.Stop(), 0)
}
