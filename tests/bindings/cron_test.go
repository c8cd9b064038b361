package bindings

import (
	"cmp"
	"context"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func cron(name string, options ...string) string {
	return harness.Component(name, "bindings.cron", append(options, "schedule", "@every 100ms")...)
}

func TestAnHTTPAppIsAskedWhichInputsItTakes(t *testing.T) {
	t.Parallel()
	app := harness.NewApp(t)
	for _, route := range []string{"POST /plain", "POST /api/night", "POST /declared", "POST /unwanted", "POST /added"} {
		app.Answer(route, "") // OPTIONS then gets 405
	}
	app.HandleFunc("OPTIONS /declared", http.NotFound)
	app.Record("OPTIONS /unwanted", http.NotFound)
	resources := harness.Resources(t, cron("plain"), cron("routed", "route", "/api/night"), cron("declared", "direction", "input"), cron("unwanted"),
		harness.Component("five", "bindings.cron", "schedule", "CRON_TZ=Europe/Lisbon 30 2 * * *"))
	h := harness.ServeApp(t, app, "--resources-path", resources)

	call := app.AwaitCalls("POST /plain", 3)[0]
	if call.Header.Get("Readtimeutc") == "" || call.Header.Get("Timezone") == "" {
		t.Errorf("a firing had the headers %v", call.Header)
	}
	app.AwaitCalls("POST /api/night", 2)
	app.AwaitCalls("POST /declared", 2)
	app.AwaitCalls("OPTIONS /unwanted", 1)
	h.Get("/v1.0/metadata").Want(200, `"type":"bindings.cron","version":"v1","capabilities":["INPUT_BINDING"]`)
	h.Post("/v1.0/bindings/plain", `{"operation":"create"}`).Want(500, "couldn't find output binding")

	harness.WriteFile(t, filepath.Join(resources, "resources.yaml"), cron("added"))
	app.AwaitCalls("POST /added", 1)
	before := len(app.Calls("POST /plain"))
	app.AwaitCalls("POST /added", 4)
	harness.WantCalls(t, app, "POST /plain", before)
	harness.WantCalls(t, app, "POST /unwanted", 0)
	harness.WantEqual(t, h.Stop(), 0)
}

func TestAFiringIsRetriedUnderTheInboundPolicy(t *testing.T) {
	t.Parallel()
	app := harness.NewApp(t)
	failsFirst(app, "POST /tick", 2)
	h := harness.ServeApp(t, app, "--resources-path", harness.ResiliencyFolder(t,
		"\npolicies: {retries: {r: {policy: constant, duration: 1ms, maxRetries: 2}}}\ntargets: {components: {tick: {inbound: {retry: r}}}}", cron("tick")))
	calls := app.AwaitCalls("POST /tick", 5)
	harness.WantEqual(t, calls[2].Header.Get("Readtimeutc"), calls[0].Header.Get("Readtimeutc"))
	scraped := harness.NewAPI(t, h.MetricsPort).Get("/metrics").Want(200, `dapr_component_input_binding_count{app_id="app",component="tick",namespace="",success="true"}`).Body
	if strings.Contains(scraped, `component="tick",namespace="",success="false"`) {
		t.Error("a firing was counted as failed, though its retry succeeded")
	}
}

// forwarder takes the binding tick, and has its reply sent to hook.
type forwarder struct {
	pb.UnimplementedAppCallbackServer
}

func (forwarder) ListInputBindings(context.Context, *emptypb.Empty) (*pb.ListInputBindingsResponse, error) {
	return &pb.ListInputBindingsResponse{Bindings: []string{"tick"}}, nil
}

func (forwarder) OnBindingEvent(_ context.Context, event *pb.BindingEventRequest) (*pb.BindingEventResponse, error) {
	return &pb.BindingEventResponse{To: []string{"hook"}, Data: []byte(event.GetName())}, nil
}

func TestAGRPCAppsReplyGoesToOutputs(t *testing.T) {
	t.Parallel()
	server, hook := webhook(t)
	app := grpc.NewServer()
	pb.RegisterAppCallbackServer(app, forwarder{})
	harness.Serve(t, append(harness.ServeGRPC(t, app), "--resources-path", harness.Resources(t, hook, cron("tick"), cron("unwanted")))...)
	for _, call := range server.AwaitCalls("/base/", 3) {
		harness.WantEqual(t, call.Body, "tick")
	}
}

func TestCronFiresOnceInACluster(t *testing.T) {
	t.Parallel()
	server, hook := webhook(t)
	cluster := harness.NewRedisCluster(t, "--app-id", "courier", "--wasm", harness.Guest(t, courier), "--allow-binding", "hook",
		"--resources-path", harness.Resources(t, hook, cron("tick"), cron("other", "route", "/routed")))
	started := time.Now()
	first, second := cluster.Serve(), cluster.Serve()
	server.AwaitCalls("/base/", 10)
	first.Kill()
	calls := server.AwaitCalls("/base/", len(server.Calls("/base/"))+5)

	// A report may be sent again after the kill, but one firing has one count, and one count one firing.
	counts, firings := map[string]string{}, map[string]string{}
	for _, call := range calls {
		event := call.Header.Get("Event")
		if cmp.Or(counts[event], call.Body) != call.Body || cmp.Or(firings[call.Body], event) != event {
			t.Errorf("firing %s was counted as %s, after %v", event, call.Body, counts)
		}
		counts[event], firings[call.Body] = call.Body, event
	}
	// One task numbers its runs, so two schedules side by side would show.
	task, _, _ := strings.Cut(calls[0].Header.Get("Event"), "-")
	for event, count := range counts {
		if number := harness.Decode[int](t, count); !strings.HasPrefix(event, task+"-") || time.Duration(number)*100*time.Millisecond > time.Since(started) {
			t.Errorf("firing %s has count %s, beside task %s", event, count, task)
		}
	}
	testenv.Eventually(t, "the route that a component names has had a firing", func() bool { return len(second.Get(harness.StatePath+"/routed").Body) > 2 })
}
