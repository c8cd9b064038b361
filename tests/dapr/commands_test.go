package dapr

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

type listed struct {
	AppID, Command, RunTemplatePath    string
	HTTPPort, DaprdPID, CLIPID, AppPID int
}

func TestListAndStop(t *testing.T) {
	t.Parallel()
	registry := "BERTH_REGISTRY_DIR=" + shortFolder(t)
	h, sidecar := harness.Serve(t, registry), harness.Sidecar(t, registry, "--app-id", "beside")
	entry := "version: 1\napps: [{appID: %s, appDirPath: ., command: [sleep, 600]}]"
	dir := harness.Files(t, map[string]string{"dapr.yaml": fmt.Sprintf(entry, "filed")})
	run := func(stdin string, args ...string) *harness.Process {
		cmd := exec.Command(harness.Berth(t), append([]string{"run", "--data-dir", h.DataDir}, args...)...)
		cmd.Env, cmd.Dir, cmd.Stdin = harness.Env(t), dir, strings.NewReader(stdin)
		return harness.Start(t, cmd)
	}
	filed, piped, flagged := run("", "-f", "."), run(fmt.Sprintf(entry, "piped"), "-f", "-"), run("", "-a", "flagged", "-I", "50002", "--", "sleep", "600")

	apps := map[string]listed{}
	testenv.Eventually(t, "all are listed", func() bool {
		for _, app := range harness.Decode[[]listed](t, h.CLI("list", "-o", "json")) {
			apps[app.AppID] = app
		}
		return apps["filed"].AppPID != 0 && apps["piped"].AppPID != 0 && apps["flagged"].AppPID != 0
	})
	harness.WantEqual(t, apps["beside"], listed{AppID: "beside", HTTPPort: sidecar.HTTPPort, DaprdPID: sidecar.PID()})
	harness.WantEqual(t, []any{apps["filed"].Command, apps["filed"].CLIPID, apps["filed"].DaprdPID}, []any{"sleep 600", filed.PID(), h.PID()})
	harness.Contains(t, h.CLI("list"), "APP ID", "beside", "sleep 600")
	harness.Contains(t, h.CLI("list", "-o", "yaml"), "appId: piped")

	harness.Contains(t, h.CLI("stop", "-f", apps["filed"].RunTemplatePath), "app stopped successfully: filed")
	harness.WantEqual(t, filed.Wait(), 0)
	h.CLI("stop", "--app-id", "beside", "piped", "flagged")
	for _, stopped := range []*harness.Process{sidecar.Process, piped, flagged} {
		harness.WantEqual(t, stopped.Wait(), 0)
	}
	harness.WantEqual(t, len(harness.Decode[[]listed](t, h.CLI("list", "--json"))), 1)
	if output, err := h.TryCLI("stop", "beside"); err == nil || !strings.Contains(output, "no app beside is running") {
		t.Errorf("stopping it again gave %v: %s", err, output)
	}
}

func TestAnOperatorsCommandsReachASidecar(t *testing.T) {
	t.Parallel()
	registry := "BERTH_REGISTRY_DIR=" + shortFolder(t)
	store := func(keys string) string {
		return harness.Component("env", "secretstores.local.env") + harness.Component("pubsub", "pubsub.in-memory") +
			document("Component", "statestore", "auth: {secretStore: env}\nspec: {type: state.berth, metadata: ["+keys+"]}")
	}
	key := func(role, name string) string {
		return "{name: " + role + "EncryptionKey, secretKeyRef: {name: " + name + "}}"
	}
	dir := harness.Resources(t, store(key("primary", "OLD")))
	app := harness.Subscriber(t, `[{"pubsubname":"pubsub","topic":"news","route":"/in"}]`)
	sidecar := harness.Sidecar(t, registry, "OLD="+strings.Repeat("ab", 16), "NEW="+strings.Repeat("cd", 16), "--app-id", "orders", "--app-port", app.Port, "--resources-path", dir)
	sidecar.AwaitReady()
	sidecar.Post(harness.StatePath, `[{"key":"k","value":1}]`).Want(204)
	sidecar.Post("/v1.0/jobs/nightly", `{"schedule":"@daily"}`).Want(204)
	harness.WriteFile(t, dir+"/resources.yaml", store(key("primary", "NEW")+","+key("secondary", "OLD")))
	sidecar.AwaitOutput("resources reloaded")

	// By its app, though a host runs on the default folder; then by its folder.
	other := harness.Serve(t, registry)
	harness.Contains(t, other.CLI("state", "rekey", "--app-id", "orders"), "1 rewritten")
	harness.Contains(t, other.CLI("pubsub", "lag", "--app-id", "orders"), "news")
	harness.Contains(t, other.CLI("jobs", "list", "--data-dir", sidecar.DataDir), "nightly")
	if output, err := sidecar.TryCLI("run", "--app-id", "intruder"); err == nil || !strings.Contains(output, "belongs to a sidecar") {
		t.Errorf("a run on the sidecar's folder gave %v: %s", err, output)
	}
}
