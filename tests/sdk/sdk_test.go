package sdk

import (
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
	for _, protocol := range []string{"http", "grpc"} {
		t.Run(protocol, func(t *testing.T) {
			t.Parallel()
			files := harness.Files(t, map[string]string{"secrets.json": `{"password":"open sesame"}`})
			keys, port := t.TempDir(), strconv.Itoa(testenv.FreePort(t))
			h := harness.Serve(t, "DAPR_API_TOKEN=api-token", "APP_API_TOKEN=app-token", "--app-id", "sdk", "--app-port", port, "--app-protocol", protocol,
				"--resources-path", harness.Resources(t,
					harness.Component("vault", "secretstores.local.file", "secretsFile", filepath.Join(files, "secrets.json")),
					harness.Component("keys", "crypto.dapr.localstorage", "path", keys)))
			h.CLI("crypto", "keygen", "k", "--keys", keys)

			cmd := exec.Command(command[0], command[1:]...)
			cmd.Env = append(harness.Env(t), "APP_ID=sdk", "APP_PORT="+port, "APP_PROTOCOL="+protocol, "DAPR_API_TOKEN=api-token", "APP_API_TOKEN=app-token",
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
