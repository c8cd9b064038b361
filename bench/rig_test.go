// Package bench measures whole processes: Berth against a bare echo server and,
// if DAPRD names its binary, against Dapr. Run it with make bench.
package bench

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/berth/berth/bench/internal/workload"
	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const counter = "guests/examples/counter"

// payload is the body of every request that has one: 100 bytes of JSON.
var payload = `{"id":12345,"customer":"c1","item":"tea","quantity":2,"note":"` + strings.Repeat("x", 36) + `"}`

// bare is the echo server.
type bare struct{ httpPort, grpcPort string }

func startBare(b *testing.B) bare {
	server := bare{strconv.Itoa(testenv.FreePort(b)), strconv.Itoa(testenv.FreePort(b))}
	harness.Start(b, exec.Command(harness.Program(b, "bench/cmd/echo"), server.httpPort, server.grpcPort)).AwaitOutput("listening")
	return server
}

// sidecar is a running berth sidecar or daprd.
type sidecar struct {
	harness.API
	*harness.Process
	grpcPort int
	// ready is how long it took to answer its health route.
	ready time.Duration
}

// startSidecar runs a command with daprd's flags, on loopback and free ports.
// Arguments of the form NAME=value, before any flag, set its environment.
func startSidecar(b *testing.B, command []string, resources string, flags ...string) sidecar {
	env := harness.Env(b)
	for len(flags) > 0 && !strings.HasPrefix(flags[0], "-") {
		env, flags = append(env, flags[0]), flags[1:]
	}
	httpPort, grpcPort := testenv.FreePort(b), testenv.FreePort(b)
	// daprd announces itself by multicast unless it is given another resolver.
	dir := harness.Files(b, map[string]string{"resources/all.yaml": resources})
	configuration := "{apiVersion: dapr.io/v1alpha1, kind: Configuration, metadata: {name: bench}, spec: {}}"
	if command[0] != harness.Berth(b) {
		configuration = strings.Replace(configuration, "spec: {}",
			"spec: {nameResolution: {component: sqlite, version: v1, configuration: {connectionString: "+dir+"/names.db}}}", 1)
	}
	harness.WriteFile(b, dir+"/config.yaml", configuration)

	cmd := exec.Command(command[0], append(append(command[1:len(command):len(command)],
		"--app-id", "bench", "--resources-path", dir+"/resources", "--config", dir+"/config.yaml",
		"--dapr-listen-addresses", "127.0.0.1", "--dapr-http-port", strconv.Itoa(httpPort), "--dapr-grpc-port", strconv.Itoa(grpcPort),
		"--dapr-internal-grpc-listen-address", "127.0.0.1",
		"--metrics-listen-address", "127.0.0.1", "--metrics-port", strconv.Itoa(testenv.FreePort(b))), flags...)...)
	cmd.Env = append(env, "DAPR_HOST_IP=127.0.0.1", "BERTH_REGISTRY_DIR="+dir+"/r")
	started := time.Now()
	s := sidecar{API: harness.NewAPI(b, httpPort), Process: harness.Start(b, cmd), grpcPort: grpcPort}
	testenv.Eventually(b, "the sidecar is ready", func() bool {
		if s.Exited() {
			b.Fatal("the sidecar has exited")
		}
		return s.Get("/v1.0/healthz").Status == 204
	})
	s.ready = time.Since(started)
	return s
}

func berthSidecar(b *testing.B) []string { return []string{harness.Berth(b), "sidecar"} }

// daprd is nil unless DAPRD is set.
func daprd() []string {
	if path := os.Getenv("DAPRD"); path != "" {
		return []string{path}
	}
	return nil
}

// generate runs the load generator in a process of its own.
func generate(b *testing.B, load workload.Load) workload.Result {
	input, err := json.Marshal(load)
	if err != nil {
		b.Fatal(err)
	}
	cmd := exec.Command(harness.Program(b, "bench/cmd/load"))
	cmd.Stdin = bytes.NewReader(input)
	output, err := cmd.CombinedOutput()
	if err != nil {
		b.Fatalf("%s: %s", load.URL, output)
	}
	return harness.Decode[workload.Result](b, string(output))
}
