package cli

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func berthRun(t *testing.T, dataDir string, args ...string) *harness.Process {
	// The host is another process, and must be gone before its folder is.
	t.Cleanup(func() { awaitNoHost(t, dataDir) })
	return joinRun(t, dataDir, args...)
}

// joinRun is berthRun for a host that an earlier run keeps.
func joinRun(t *testing.T, dataDir string, args ...string) *harness.Process {
	cmd := exec.Command(harness.Berth(t), append([]string{"run", "--data-dir", dataDir}, args...)...)
	cmd.Env, cmd.Dir = harness.Env(t), t.TempDir()
	run := harness.Start(t, cmd)
	t.Cleanup(func() { run.Stop() })
	return run
}

func awaitNoHost(t *testing.T, dataDir string) {
	testenv.Eventually(t, "the host has gone", func() bool {
		_, err := os.Stat(filepath.Join(dataDir, "admin.json"))
		return err != nil
	})
}

// awaitChild returns the API that the child app was told of.
func awaitChild(t *testing.T, run *harness.Process) harness.API {
	run.AwaitOutput("greeting=")
	found := regexp.MustCompile(`http=(\d+)`).FindStringSubmatch(run.Output())
	port, _ := strconv.Atoi(found[1])
	return harness.NewAPI(t, port)
}

func TestARunFileMixesAppsAndNeedsNoRedis(t *testing.T) {
	t.Parallel()
	dir := harness.Files(t, map[string]string{
		"components/redis.yaml": harness.OnRedis("127.0.0.1:" + strconv.Itoa(testenv.FreePort(t))),
		"dapr.yaml": fmt.Sprintf(`
version: 1
common:
  resourcesPaths: [components]
  env: {GREETING: ahoy}
apps:
  - {appID: plain, appDirPath: ., appPort: %d, command: [sh, -c, "%s; true"]}
  - {appID: guest, appDirPath: ., wasm: %s}
`, testenv.FreePort(t), harness.Program(t, "tests/apps/child"), harness.Guest(t, harness.ProbeGuest)),
	})
	dataDir := harness.DataDir(t)
	run := berthRun(t, dataDir, "-f", dir, "--embedded")
	api := awaitChild(t, run)
	harness.Contains(t, run.Output(), "== APP - plain == up:", "greeting=ahoy")
	if got := harness.Steps(t, api, "guest", `[["invoke","plain","/hello"],["set","statestore","k","1"]]`); got[0] != "200 hello from plain" || got[1] != "" {
		t.Errorf("the guest got %q", got)
	}

	if run.Signal(syscall.SIGINT); run.Wait() != 0 {
		t.Error("SIGINT is not a clean stop")
	}
	harness.Contains(t, run.Output(), "saved on the way out: 204")
	if logs, _ := filepath.Glob(dir + "/.dapr/logs/plain_app_*.log"); len(logs) != 1 {
		t.Errorf("the log files are %v", logs)
	}

	withoutRedis := berthRun(t, dataDir, "-f", dir)
	if withoutRedis.Wait() == 0 {
		t.Error("it ran without Redis")
	}
	harness.Contains(t, withoutRedis.Output(), "redis.yaml:", "--embedded")
}

func TestASecondRunJoinsAndTheHostStaysForIt(t *testing.T) {
	t.Parallel()
	dataDir, child := harness.DataDir(t), harness.Program(t, "tests/apps/child")
	start := func(id string) *harness.Process {
		return berthRun(t, dataDir, "-a", id, "--app-port", strconv.Itoa(testenv.FreePort(t)), "--", child)
	}
	first, second := start("first"), start("second")
	firstAPI := awaitChild(t, first)
	secondAPI := awaitChild(t, second)
	firstAPI.Invoke("second", "hello", "").WantBody("hello from second")

	firstAPI.Post("/v1.0/shutdown", "").Want(204)
	if code := first.Wait(); code != 0 {
		t.Errorf("the first run exited with %d", code)
	}
	secondAPI.Invoke("second", "hello", "").WantBody("hello from second")
	secondAPI.Invoke("first", "hello", "").Want(500, "unknown")

	second.Kill()
	awaitNoHost(t, dataDir)
}

func TestRunExitsAsItsAppDoes(t *testing.T) {
	t.Parallel()
	dataDir := harness.DataDir(t)
	if code := berthRun(t, dataDir, "--app-id", "app", "--", "sh", "-c", "exit 7").Wait(); code != 7 {
		t.Errorf("the exit code is %d", code)
	}
	missing := berthRun(t, dataDir, "--app-id", "app", "--", "no-such-program")
	if missing.Wait() == 0 {
		t.Error("a program that is not there ran")
	}
	harness.Contains(t, missing.Output(), "no-such-program", "not found")
}

func TestRunGivesItsHostPoliciesAndLogsAsJSON(t *testing.T) {
	t.Parallel()
	dataDir, auditLog := harness.DataDir(t), filepath.Join(t.TempDir(), "audit.log")
	policies := harness.Files(t, map[string]string{"read.json": `{"resource":"Book","actions":["read"],"effect":"allow"}`})
	first := berthRun(t, dataDir, "-a", "first", "--policies", policies, "--audit-log", auditLog, "--log-as-json", "--enable-api-logging",
		"--app-port", strconv.Itoa(testenv.FreePort(t)), "--", harness.Program(t, "tests/apps/child"))
	awaitChild(t, first).Post(harness.CheckPath, `{"principal":{"id":"u"},"resources":[{"resource":{"kind":"Book"},"actions":["read"]}]}`).Want(200, `"allowed":true`)
	testenv.Eventually(t, "the decision is in the audit log", func() bool {
		text, _ := os.ReadFile(auditLog)
		return strings.Contains(string(text), "Book")
	})
	first.AwaitOutput("gatekeeper/check")
	for line := range strings.Lines(first.Output()) {
		if strings.HasSuffix(line, "\n") && !strings.HasPrefix(line, "== APP") {
			harness.WantEqual(t, harness.Decode[map[string]string](t, line)["app_id"], "first")
		}
	}

	harness.WantEqual(t, joinRun(t, dataDir, "-a", "same", "--policies", policies+"/.", "--", "true").Wait(), 0)
	for _, flag := range []string{"--policies", "--audit-log"} {
		other := joinRun(t, dataDir, "-a", "other", flag, t.TempDir(), "--", "true")
		harness.WantEqual(t, other.Wait(), 1)
		harness.Contains(t, other.Output(), flag+" applies to a whole host", "another --data-dir")
	}
}
