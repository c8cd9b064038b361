package observe

import (
	"context"
	"encoding/hex"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	collector "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

const (
	sampledTrace  = "4bf92f3577b34da6a3ce929d0e0e4736"
	sampledParent = "00-" + sampledTrace + "-00f067aa0ba902b7-01"
)

// otlpCollector keeps the spans that it is sent.
type otlpCollector struct {
	collector.UnimplementedTraceServiceServer
	mu    sync.Mutex
	spans map[string]collected // by id
	keys  []string
}

type collected struct{ trace, parent, name string }

func (c *otlpCollector) Export(ctx context.Context, request *collector.ExportTraceServiceRequest) (*collector.ExportTraceServiceResponse, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.keys = append(c.keys, metadata.ValueFromIncomingContext(ctx, "api-key")...)
	for _, resource := range request.GetResourceSpans() {
		var app string
		for _, attribute := range resource.GetResource().GetAttributes() {
			if attribute.GetKey() == "service.name" {
				app = attribute.GetValue().GetStringValue()
			}
		}
		for _, span := range resource.GetScopeSpans()[0].GetSpans() {
			c.spans[string(span.GetSpanId())] = collected{hex.EncodeToString(span.GetTraceId()), string(span.GetParentSpanId()), app + ": " + span.GetName()}
		}
	}
	return new(collector.ExportTraceServiceResponse), nil
}

// newCollector returns a collector that takes gRPC, and its address.
func newCollector(t *testing.T) (*otlpCollector, string) {
	c, server := &otlpCollector{spans: map[string]collected{}}, grpc.NewServer()
	collector.RegisterTraceServiceServer(server, c)
	flags := harness.ServeGRPC(t, server)
	return c, "127.0.0.1:" + flags[slices.Index(flags, "--app-port")+1]
}

// await waits until a trace has spans of these names, each the child of the one before.
func (c *otlpCollector) await(t *testing.T, trace string, lineage ...string) {
	t.Helper()
	var seen []string
	defer func() {
		if t.Failed() {
			t.Log(strings.Join(seen, "\n"))
		}
	}()
	want := strings.Join(lineage, " > ")
	testenv.Eventually(t, "the trace has "+want, func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		seen = nil
		for _, span := range c.spans {
			line := span.name
			for ; span.trace == trace; line = span.name + " > " + line {
				span = c.spans[span.parent]
			}
			seen = append(seen, line)
		}
		return slices.ContainsFunc(seen, func(line string) bool { return strings.HasSuffix(line, " > "+want) })
	})
}

func traceOf(reply harness.Reply) string { return reply.Header.Get("traceparent")[3:35] }

func TestOneTraceCrossesEveryBlock(t *testing.T) {
	t.Parallel()
	c, address := newCollector(t)
	zipkin := harness.NewApp(t)
	zipkin.Answer("POST /api/v2/spans", "")
	h := harness.Serve(t, "--policies", "../../policies/examples/gatekeeper", "--config", harness.ConfigWith(t, `{tracing: {samplingRate: "1", stdout: true,
  zipkin: {endpointAddress: "`+zipkin.URL+`/api/v2/spans"}, otel: {endpointAddress: "`+address+`", protocol: grpc, isSecure: false, headers: [api-key=hunter2]}}}`))
	h.Deploy(harness.ProbeGuest)
	h.Deploy(harness.CounterGuest)

	trace := traceOf(h.Invoke("probe", "run", `[["invoke","counter","/incr/a"],["publish","pubsub","kept","1"]]`).Want(200))
	c.await(t, trace, "berth: POST /v1.0/invoke/probe/method/run", "berth: invoke probe", "probe: POST /run", "probe: guest invoke",
		"probe: invoke counter", "counter: POST /incr/a", "counter: guest invoke", "counter: get statestore")
	c.await(t, trace, "probe: guest invoke", "probe: event kept", "probe: commit statestore")

	raw := h.Post("/v1.0/publish/pubsub/kept?metadata.rawPayload=true", "1", "traceparent", sampledParent, "tracestate", "a=b").Want(204)
	harness.WantEqual(t, raw.Header.Get("tracestate"), "a=b")
	c.await(t, sampledTrace, "berth: POST /v1.0/publish/pubsub/kept", "probe: event kept", "probe: guest event")
	c.await(t, traceOf(h.Post("/v1.0/actors/Counter/c1/method/incr", "").Want(200)), "counter: Counter incr", "counter: guest actor")
	c.await(t, traceOf(h.Post(harness.CheckPath, `{"principal":{"id":"p","roles":["user"]},"resources":[{"resource":{"kind":"Book","id":"1"},"actions":["read"]}]}`).Want(200)), "berth: policy Book")
	c.await(t, traceOf(h.Get("/v1.0/state/%ff/k")), "berth: GET /v1.0/state/?")

	admin := adminOf(t, h)
	asCounter := func(path string) string {
		return traceOf(admin.Post("/berth/v1/apps/counter/api/v1.0"+path, `{"dueTime":"0s"}`, admin.authorization...).Want(204))
	}
	c.await(t, asCounter("/jobs/soon"), "counter: POST /v1.0/jobs", "counter: job soon", "counter: guest job")
	c.await(t, asCounter("/actors/Counter/c1/reminders/r"), "counter: POST /v1.0/actors/Counter/{id}/reminders", "counter: reminder r", "counter: Counter r")
	if _, err := h.GRPC().SaveState(metadata.AppendToOutgoingContext(t.Context(), "traceparent", sampledParent), harness.SaveRequest("k", "1")); err != nil {
		t.Fatal(err)
	}

	h.Stop() // which sends what is still queued
	c.await(t, sampledTrace, "berth: /dapr.proto.runtime.v1.Dapr/SaveState", "berth: set statestore")
	harness.WantEqual(t, c.keys[0], "hunter2")
	harness.Contains(t, h.Output(), `"TraceID":"`+trace)
	var posted string
	for _, call := range zipkin.Calls("POST /api/v2/spans") {
		posted += call.Body
	}
	harness.Contains(t, posted, `"traceId":"`+trace, `"name":"event kept","kind":"CONSUMER"`, `"localEndpoint":{"serviceName":"counter"}`)
}

func TestATraceCrossesHostsAndReachesAnOrdinaryApp(t *testing.T) {
	t.Parallel()
	c, overHTTP := &otlpCollector{spans: map[string]collected{}}, harness.NewApp(t)
	overHTTP.HandleFunc("POST /v1/traces", func(_ http.ResponseWriter, r *http.Request) {
		var request collector.ExportTraceServiceRequest
		if body, err := io.ReadAll(r.Body); err == nil && proto.Unmarshal(body, &request) == nil {
			_, _ = c.Export(r.Context(), &request) // it has no error to give
		}
	})
	app := harness.NewApp(t)
	app.Answer("/work", "")
	env := []string{"OTEL_EXPORTER_OTLP_ENDPOINT=" + overHTTP.URL, "OTEL_EXPORTER_OTLP_PROTOCOL=http/protobuf"}
	harness.Sidecar(t, append(env, "--app-id", "back", "--app-port", app.Port)...).AwaitReady()
	front := harness.Sidecar(t, append(env, "--app-id", "front")...)

	trace := traceOf(front.Invoke("back", "work", "").Want(200))
	c.await(t, trace, "front: invoke back", "back: POST /work")
	given := strings.Split(app.Calls("/work")[0].Header.Get("traceparent"), "-")
	parent, _ := hex.DecodeString(given[2])
	c.mu.Lock()
	defer c.mu.Unlock()
	harness.WantEqual(t, c.spans[string(parent)].name, "back: POST /work")
}

func TestARateOfZeroOnlyPassesTracesOn(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t, "--config", harness.ConfigWith(t, `{tracing: {samplingRate: "0", stdout: true}}`))
	harness.WantEqual(t, h.Get("/v1.0/state/statestore/k", "traceparent", sampledParent).Header.Get("traceparent"), sampledParent)
	made := h.Get("/v1.0/state/statestore/k", "traceparent", "garbled").Header.Get("traceparent")
	h.Stop()
	if !harness.Matches(`^00-[0-9a-f]{32}-[0-9a-f]{16}-00$`, made) || strings.Contains(h.Output(), "TraceID") {
		t.Errorf("the new trace is %q, and the output:\n%s", made, h.Output())
	}
}

func TestACollectorThatHangsHoldsNoCallUp(t *testing.T) {
	t.Parallel()
	hung := harness.NewApp(t)
	hung.Record("/v1/traces", func(http.ResponseWriter, *http.Request) { <-t.Context().Done() })
	h := harness.Serve(t, "OTEL_EXPORTER_OTLP_ENDPOINT="+hung.URL, "OTEL_EXPORTER_OTLP_PROTOCOL=http/protobuf", "OTEL_EXPORTER_OTLP_TIMEOUT=3600000")
	h.Get("/v1.0/state/statestore/k").Want(204)
	hung.AwaitCalls("/v1/traces", 1)
	// Each key is a span, so these are more than the queue holds.
	for range 100 {
		h.Post("/v1.0/state/statestore/bulk", `{"keys":["k"`+strings.Repeat(`,"k"`, 99)+`]}`).Want(200)
	}
	harness.WantEqual(t, h.Stop(), 0)
	harness.Contains(t, h.Output(), "the last spans were not sent")
}
