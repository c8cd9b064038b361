package sdk

import (
	"crypto/rand"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

// withEachProtocol runs a program that uses an SDK on every block, as an HTTP app and as a gRPC one.
func withEachProtocol(t *testing.T, command ...string) {
	runSDK(t, []string{"http", "grpc"}, "api-token", command...)
}

func runSDK(t *testing.T, protocols []string, token string, command ...string) {
	for _, protocol := range protocols {
		t.Run(protocol, func(t *testing.T) {
			t.Parallel()
			files := harness.Files(t, map[string]string{"secrets.json": `{"password":"open sesame"}`})
			keys, port := t.TempDir(), strconv.Itoa(testenv.FreePort(t))
			hook := harness.NewApp(t)
			h := harness.Serve(t, "DAPR_API_TOKEN="+token, "APP_API_TOKEN=app-token", "--app-id", "sdk", "--app-port", port, "--app-protocol", protocol,
				"--resources-path", harness.Resources(t,
					harness.Component("vault", "secretstores.local.file", "secretsFile", filepath.Join(files, "secrets.json")),
					harness.Component("keys", "crypto.dapr.localstorage", "path", keys),
					harness.Component("tick", "bindings.cron", "schedule", "@every 1s"),
					harness.Component("hook", "bindings.http", "url", hook.URL),
					harness.Component("configstore", "configuration.berth")))
			h.CLI("configuration", "set", "colour", "red")
			// The hook echoes its request, and changes an item for the program to hear of.
			hook.Record("/", func(w http.ResponseWriter, r *http.Request) {
				if output, err := h.TryCLI("configuration", "set", "colour", "blue", "--version", rand.Text()); err != nil {
					http.Error(w, output, http.StatusInternalServerError)
				}
				_, _ = io.Copy(w, r.Body)
			})
			h.CLI("crypto", "keygen", "k", "--keys", keys)

			cmd := exec.Command(command[0], command[1:]...)
			cmd.Env = append(harness.Env(t), "APP_ID=sdk", "APP_PORT="+port, "APP_PROTOCOL="+protocol, "DAPR_API_METHOD_INVOCATION_PROTOCOL="+protocol, "DAPR_API_TOKEN="+token, "APP_API_TOKEN=app-token",
				"DAPR_HTTP_PORT="+strconv.Itoa(h.HTTPPort), "DAPR_GRPC_PORT="+strconv.Itoa(h.GRPCPort))
			harness.Start(t, cmd).AwaitOutput("all blocks work")
		})
	}
}

func TestDaprsGoSDK(t *testing.T) {
	t.Parallel()
	program := filepath.Join(t.TempDir(), "sdk")
	if output, err := exec.Command("go", "build", "-C", "go", "-ldflags=-w", "-o", program).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	withEachProtocol(t, program)
}

func TestDaprsJavaScriptSDK(t *testing.T) {
	t.Parallel()
	node := testenv.Program(t, "node")
	if _, err := os.Stat("js/node_modules"); err != nil {
		testenv.Missing(t, "run npm ci in tests/sdk/js")
	}
	withEachProtocol(t, node, "js/main.js")
}

func TestDaprsPythonSDK(t *testing.T) {
	t.Parallel()
	const python = "python/.venv/bin/python"
	if _, err := os.Stat(python); err != nil {
		testenv.Missing(t, "in tests/sdk/python, run python3 -m venv .venv and .venv/bin/pip install -r requirements.txt")
	}
	withEachProtocol(t, python, "python/main.py")
}

// The Java SDK's client speaks gRPC, and its apps HTTP. Its actor runtime sends no API token.
func TestDaprsJavaSDK(t *testing.T) {
	t.Parallel()
	java := testenv.Program(t, "java")
	if _, err := os.Stat("java/target/dependency"); err != nil {
		testenv.Missing(t, "run mvn in tests/sdk/java")
	}
	const jars = "java/target/dependency/*"
	classes := t.TempDir()
	if output, err := exec.Command(testenv.Program(t, "javac"), "-J-XX:TieredStopAtLevel=1", "-cp", jars, "-d", classes, "java/Main.java").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	runSDK(t, []string{"http"}, "", java, "-XX:TieredStopAtLevel=1", "-cp", classes+string(os.PathListSeparator)+jars, "Main")
}
