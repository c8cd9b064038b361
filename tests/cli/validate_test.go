package cli

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestValidateNamesFileLineAndFix(t *testing.T) {
	t.Parallel()
	document := func(kind, rest string) string {
		return "apiVersion: dapr.io/v1alpha1\nkind: " + kind + "\nmetadata: {name: x}\n" + rest + "\n"
	}
	dir := harness.Files(t, map[string]string{
		"good/store.yml":   "\ufeff" + strings.ReplaceAll(harness.Component("store", "state.redis"), "\n", "\r\n"),
		"good/config.yaml": document("Configuration", "spec: {mtls: {enabled: true}}"),
		"typo/store.yaml":  document("Component", "spec: {type: state.in-memory}\nscope: [a]"),
		"bad/store.yaml":   document("Component", "spec:\n  type: state.reddis\n  metadata:\n  - {name: primaryEncryptionKey, value: hunter2}\n  - {name: a, secretKeyRef: {name: a}}"),
		"bad/route.yaml":   document("Subscription", "spec: {pubsubname: p, topic: t, routes: {rules: [{match: 'event.type ==', path: /a}]}}"),
		"bad/retry.yaml":   document("Resiliency", "spec:\n  policies:\n    retries:\n      r: {maxRetrys: 3}"),
	})
	validate := func(wantCode int, args ...string) string {
		t.Helper()
		cmd := exec.Command(harness.Berth(t), append([]string{"validate"}, args...)...)
		cmd.Dir, cmd.Env = dir, harness.Env(t)
		output, _ := cmd.CombinedOutput()
		if cmd.ProcessState.ExitCode() != wantCode || strings.Contains(string(output), "hunter2") {
			t.Fatalf("%s: exit %d:\n%s", args, cmd.ProcessState.ExitCode(), output)
		}
		return string(output)
	}
	harness.Contains(t, validate(0, "good"), "config.yaml:4: note: mtls has no effect", "files checked: 2")
	harness.Contains(t, validate(1, "typo"), `store.yaml:5: warning: unknown field "scope"; did you mean "scopes"?`)
	harness.Contains(t, validate(1, "typo", "--json"), `"valid": false`, `"line": 5`)
	harness.Contains(t, validate(1, "bad"), `did you mean "state.redis"?`, "store.yaml:7: error: primaryEncryptionKey must come from",
		"store.yaml:8: warning: a secretKeyRef needs", "route.yaml:1: error: ", `retry.yaml:7: warning: unknown field "maxRetrys"`)
	harness.Contains(t, validate(1), "no .yaml or .yml file")

	// What fails validation but not Dapr must not stop a host.
	harness.Serve(t, "--resources-path", dir+"/typo").AwaitOutput("did you mean")
}
