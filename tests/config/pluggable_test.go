package config

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/reflection"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/conformance"
	"github.com/berth/berth/components/pluggable"
	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

// startPluggable runs the example component on example.sock in a folder.
func startPluggable(t *testing.T, folder string) *harness.Process {
	process := harness.Start(t, exec.Command(harness.Program(t, "components/pluggable/example"), filepath.Join(folder, "example.sock")))
	process.AwaitOutput("listening")
	return process
}

// socketFolder returns a folder with a path short enough for a socket, and the variable that names it.
func socketFolder(t *testing.T) (folder, variable string) {
	folder = harness.Try(os.MkdirTemp("", "berth")).Must(t)
	t.Cleanup(func() { os.RemoveAll(folder) })
	return folder, "DAPR_COMPONENTS_SOCKETS_FOLDER=" + folder
}

func TestPluggableConformance(t *testing.T) {
	t.Parallel()
	folder, variable := socketFolder(t)
	startPluggable(t, folder)
	open := func(componentType string, options components.Options) components.Component {
		component := harness.Try(pluggable.Open(t.Context(), componentType, components.Spec{Name: "c", Options: options, Env: []string{variable}})).Must(t)
		t.Cleanup(func() { component.Close() })
		return component
	}
	conformance.State(t, open("state.example", nil).(components.StateStore))
	conformance.Broker(t, open("pubsub.example", components.Options{"consumerID": "group"}).(components.Broker))
	conformance.Secrets(t, open("secretstores.example", components.Options{"a": "1"}).(components.SecretStore), map[string]components.Secret{"a": {"a": "1"}})
}

func TestPluggableComponentsServeAGuestAndSurviveARestart(t *testing.T) {
	t.Parallel()
	folder, variable := socketFolder(t)
	component := startPluggable(t, folder)
	files := harness.Resources(t, harness.Component("statestore", "state.example"), harness.Component("other", "state.example"),
		harness.Component("pubsub", "pubsub.example"), harness.Component("vault", "secretstores.example", "password", "open sesame"))
	h := harness.Serve(t, variable, "--app-id", "counter", "--wasm", harness.Guest(t, harness.CounterGuest), "--resources-path", files)
	h.CLI("validate", files)

	for range 5 {
		h.Post(harness.PublishPath+"ticks", "{}").Want(204)
	}
	h.Await(harness.StatePath+"/ticks", "5")
	h.Get("/v1.0/state/other/ticks").Want(204)

	component.Kill()
	testenv.Eventually(t, "calls say what is wrong", func() bool { return strings.Contains(h.Get(harness.StatePath+"/ticks").Body, "is stale") })
	startPluggable(t, folder) // it has forgotten everything, and refuses calls until it is initialised
	h.Get("/v1.0/secrets/vault/password").Want(200, "open sesame")
	h.Post(harness.PublishPath+"ticks", "{}").Want(204)
	h.Await(harness.StatePath+"/ticks", "1")
}

func TestPluggableComponentsThatAreNotThere(t *testing.T) {
	t.Parallel()
	folder, variable := socketFolder(t)
	startPluggable(t, folder).Kill()
	server := grpc.NewServer()
	reflection.Register(server)
	go server.Serve(harness.Try(net.Listen("unix", filepath.Join(folder, "bare.sock"))).Must(t)) //nolint:errcheck // it ends with the test
	t.Cleanup(server.Stop)

	for componentType, want := range map[string]string{
		"state.example": "example.sock is stale",
		"state.absent":  folder + " has no socket absent.sock",
		"pubsub.bare":   "does not serve dapr.proto.components.v1.PubSub",
	} {
		harness.Contains(t, harness.RefusedStart(t, variable, "--resources-path", harness.Resources(t, harness.Component("c", componentType)+"  initTimeout: 1s\n")), "resources.yaml:", want)
	}
}
