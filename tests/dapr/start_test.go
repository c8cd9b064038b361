package dapr

import (
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestAHostStartsWithWhatDaprStartsWith(t *testing.T) {
	t.Parallel()
	store := func(name, rest string) string {
		return document("Component", name, "spec: {type: state.in-memory, "+rest)
	}
	dir := harness.Resources(t,
		store("emptyref", "metadata: [{name: a, secretKeyRef: {}}]}"),
		store("nostore", "metadata: [{name: a, secretKeyRef: {name: a}}]}"),
		store("repeated", "version: v1, version: v1, initTimeout: soon}"),
		store("parked", "metadata: [{name: a, secretKeyRef: {name: a}}]}\nauth: {secretStore: absent}"),
		store("broken", "metadata: ["),
		harness.Component("chat", "conversation.echo"),
		harness.Component("denied", "lock.in-memory"),
		document("HTTPEndpoint", "nowhere", "spec: {baseUrl: nonsense}"),
		document("Resiliency", "bad", "spec: {policies: {retries: {r: {matching: {httpStatusCodes: 11}}}}}"),
		document("Resiliency", "good", "spec: {policies: {timeouts: {t: 1s}}}"))
	configuration := harness.ConfigWith(t, "{tracing: {samplingRate: often}, features: [{enabled: true}], components: {deny: [lock.in-memory]}}")
	h := harness.Serve(t, "--resources-path", dir, "--config", configuration)
	warnings := []string{
		"name is missing", "needs auth.secretStore", "is already set", "names absent", "not valid YAML", "conversation.echo", "baseUrl must be", "document bad is skipped",
	}
	harness.Contains(t, h.Output(), append(warnings, "denied by the configuration", "samplingRate")...)
	for _, name := range []string{"emptyref", "nostore", "repeated"} {
		h.Get("/v1.0/state/" + name + "/k").Want(204)
	}
	for _, name := range []string{"parked", "broken"} {
		h.Get("/v1.0/state/"+name+"/k").Want(400, "ERR_STATE_STORE_NOT_FOUND")
	}
	// The document that cannot be read may be the broker, so no default takes its place.
	h.Post(harness.PublishPath+"t", "1").Want(404)

	verdict, _ := h.TryCLI("validate", dir, configuration)
	harness.Contains(t, verdict, warnings...)
	if strings.Contains(verdict, "error:") {
		t.Errorf("validation has an error for files that a host starts with:\n%s", verdict)
	}

	// What a start lets by does not stop a reload. A new slip does.
	harness.WriteFile(t, filepath.Join(dir, "more.yaml"), harness.Component("more", "state.in-memory"))
	h.AwaitOutput("resources reloaded")
	harness.WriteFile(t, filepath.Join(dir, "more.yaml"), harness.Component("more", "state.in-memory")+"scopes: [")
	h.AwaitOutput("last good ones stay")
	h.Get("/v1.0/state/more/k").Want(204)
}

func TestAMissingGuardStillStopsTheStart(t *testing.T) {
	t.Parallel()
	unencrypted := document("Component", "s", "spec: {type: state.in-memory, metadata: [{name: primaryEncryptionKey, secretKeyRef: {name: a}}]}")
	harness.Contains(t, harness.RefusedStart(t, "A=", "--resources-path", harness.Resources(t, unencrypted)), "primaryEncryptionKey: a secretKeyRef needs")
	harness.Contains(t, harness.RefusedStart(t, "A=", "--resources-path", harness.Resources(t, harness.Component("guard", "middleware.http.sentinel")),
		"--config", harness.ConfigWith(t, "{httpPipeline: {handlers: [{name: guard, type: middleware.http.sentinel}]}}")), "the pipeline names guard")
}

func TestValidateReadsAConfigurationOfAnyVersionAsAHostDoes(t *testing.T) {
	t.Parallel()
	dir := harness.Files(t, map[string]string{"c.yaml": "apiVersion: dapr.io/v1\nkind: Configuration\nspec: {api: {denied: [{name: state, version: v1}]}}"})
	h := harness.Serve(t, "--config", dir+"/c.yaml")
	h.Get(harness.StatePath+"/k").Want(404, "not allowed")
	harness.Contains(t, h.CLI("validate", dir), "applies all the same")
}

func TestTheSidecarsHealthIsNotTheApps(t *testing.T) {
	t.Parallel()
	sick := harness.NewApp(t)
	sick.HandleFunc("/healthz", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) })
	h := harness.ServeApp(t, sick, "--enable-app-health-check")
	h.Invoke("app", "x", "").Want(500, "app is not in a healthy state")

	port := strconv.Itoa(testenv.FreePort(t))
	h = harness.Serve(t, "--app-port", port)
	h.Get("/v1.0/healthz").Want(500, "ERR_HEALTH_NOT_READY")
	mute := harness.Try(net.Listen("tcp", "127.0.0.1:"+port)).Must(t)
	defer mute.Close()
	h.AwaitReady()
}

func TestAComponentsServerThatComesUpLateIsWaitedFor(t *testing.T) {
	t.Parallel()
	redis, sockets := testenv.Redis(t), shortFolder(t)
	redis.Stop()
	late := func(name, spec string) string {
		return document("Component", name, "spec: {initTimeout: 2m, "+spec+"}")
	}
	cmd := exec.Command(harness.Berth(t), "sidecar", "--app-id", "a", "--dapr-http-port", "0", "--dapr-grpc-port", "0", "--metrics-port", "0",
		"--resources-path", harness.Resources(t,
			late("first", "type: state.redis, metadata: [{name: redisHost, value: '"+redis.Addr+"'}]"), late("second", "type: state.example")))
	cmd.Env = append(harness.Env(t), "DAPR_COMPONENTS_SOCKETS_FOLDER="+sockets, "BERTH_REGISTRY_DIR="+shortFolder(t))
	sidecar := harness.Start(t, cmd)
	sidecar.AwaitOutput("component=first")
	redis.Start()
	sidecar.AwaitOutput("component=second")
	example := exec.Command(harness.Program(t, "components/pluggable/example"), filepath.Join(sockets, "example.sock"))
	harness.Start(t, example)
	sidecar.AwaitOutput("berth is running")
}

// shortFolder returns one whose path leaves room for a socket's name.
func shortFolder(t *testing.T) string {
	dir := harness.Try(os.MkdirTemp("", "berth")).Must(t)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}
