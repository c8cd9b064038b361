//go:build unix

package dapr

import (
	"net/http"
	"strings"
	"syscall"
	"testing"
	"time"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/grpc/codes"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestSIGHUPReloadsTheWholeConfigurationAndClosesNothing(t *testing.T) {
	t.Parallel()
	const cold = "features: [{name: HotReload, enabled: false}]"
	app, file, dir := harness.NewApp(t), harness.ConfigWith(t, "{tracing: {samplingRate: 0}, "+cold+"}"), harness.Resources(t, harness.Component("store", "state.in-memory"))
	app.Answer("/new", "aliased")
	h := harness.ServeApp(t, app, "--config", file, "--resources-path", dir)
	client, ctx := h.GRPC(), harness.Bounded(t)
	h.Post("/v1.0/state/store", `[{"key":"k","value":1}]`).Want(204)
	reload := func(spec, outcome string) {
		t.Helper()
		before := strings.Count(h.Output(), outcome)
		harness.WriteFile(t, file, "kind: Configuration\nspec: {"+cold+", "+spec+"}")
		h.Signal(syscall.SIGHUP)
		testenv.Eventually(t, outcome, func() bool { return strings.Count(h.Output(), outcome) > before })
	}

	const pipeline = "appHttpPipeline: {handlers: [{name: alias, type: middleware.http.routeralias}]}"
	reload("api: {denied: [{name: state, version: v1}]}, "+pipeline, "nothing was reloaded")
	h.Get("/v1.0/state/store/k").WantBody("1")

	harness.WriteFile(t, dir+"/alias.yaml", harness.Component("alias", "middleware.http.routeralias", "routes", `{"/old": "/new"}`))
	reload(pipeline+", api: {denied: [{name: metadata, version: v1}]}, tracing: {samplingRate: 1}, logging: {apiLogging: {enabled: true}},"+
		"metrics: {http: {pathMatching: ['/v1.0/state/{s}/{k}']}}, gatekeeper: {enforce: [publish]}", "configuration and resources reloaded")
	if reply := h.Get("/v1.0/state/store/k").WantBody("1"); !strings.HasSuffix(reply.Header.Get("Traceparent"), "-01") {
		t.Errorf("the call was not sampled: %s", reply.Header.Get("Traceparent"))
	}
	h.Invoke("app", "old", "").WantBody("aliased")
	h.Get("/v1.0/metadata").Want(404, "not allowed")
	harness.WantCode(t, harness.ErrorOf(client.GetMetadata(ctx, new(pb.GetMetadataRequest))), codes.Unimplemented)
	h.Post(harness.PublishPath+"t", "1").Want(403)
	h.AwaitOutput("HTTP API Called")
	harness.AwaitMetrics(t, h, `dapr_http_server_response_count{app_id="app",method="GET",path="/v1.0/state/{s}/{k}",status="200"} 1`)

	reload("", "configuration and resources reloaded")
	h.Post(harness.PublishPath+"t", "1").Want(204)
	h.Invoke("app", "old", "").Want(404)
}

func TestABlockedShutdownLetsADeliveryFinishAndEndsWhenAsked(t *testing.T) {
	t.Parallel()
	app := harness.Subscriber(t, `[{"pubsubname":"pubsub","topic":"t","route":"/in"}]`)
	finish, cut := make(chan struct{}), make(chan struct{})
	app.Record("/in", func(_ http.ResponseWriter, r *http.Request) {
		select {
		case <-finish:
		case <-r.Context().Done():
			close(cut)
		}
	})
	app.Answer("/hello", "hi")
	caller, h := harness.Sidecars(t, app, "--dapr-block-shutdown-duration", "10m", "--dapr-graceful-shutdown-seconds", "0",
		"--resources-path", harness.Resources(t, harness.Component("pubsub", "pubsub.in-memory")))
	h.Post(harness.PublishPath+"t", "1").Want(204)
	app.AwaitCalls("/in", 1)

	h.Signal(syscall.SIGTERM)
	h.AwaitOutput("block duration")
	select {
	case <-cut:
		t.Fatal("the delivery had only the time to drain")
	case <-time.After(300 * time.Millisecond):
	}
	h.Get("/v1.0/healthz").Want(204)
	caller.Invoke("callee", "hello", "").WantBody("hi")
	h.Post(harness.PublishPath+"t", "2").Want(204)
	close(finish)
	harness.AwaitMetrics(t, h, `dapr_component_pubsub_ingress_count{app_id="callee",component="pubsub",namespace="",process_status="success",status="success",topic="t"} 1`)

	h.Post("/v1.0/shutdown", "").Want(204)
	harness.WantEqual(t, h.Wait(), 0)
	harness.WantCalls(t, app, "/in", 1)
}

func TestAShutdownCallIsNotBlockedAndAForcedOneIsAnswered(t *testing.T) {
	t.Parallel()
	for force, code := range map[string]int{"false": 0, "true": 1} {
		h := harness.Sidecar(t, "--app-id", "a", "--dapr-block-shutdown-duration", "10m")
		harness.Try(h.GRPC().Shutdown(harness.Bounded(t, "dapr-force-shutdown", force), new(pb.ShutdownRequest))).Must(t)
		harness.WantEqual(t, h.Wait(), code)
	}
}
