package dapr

import (
	"net/http"
	"strconv"
	"strings"
	"testing"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/grpc/codes"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestErrorsHaveDaprsDetailsAndOrderOfChecks(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	const info, resource = `"@type":"type.googleapis.com/google.rpc.ErrorInfo","domain":"dapr.io",`, `"@type":"type.googleapis.com/google.rpc.ResourceInfo"`
	for _, path := range []string{"", "/bulk", "/transaction"} {
		h.Post("/v1.0/state/absent"+path, "not JSON").Want(400, `"errorCode":"ERR_STATE_STORE_NOT_FOUND"`,
			`"details":[{`+info+`"metadata":{"appID":"berth"},"reason":"DAPR_STATE_NOT_FOUND"}]`)
	}
	h.Get(harness.StatePath+"/a||b").Want(400, `"field_violations":[{"field":"a||b"`, `"resource_name":"statestore","resource_type":"state"`, "DAPR_STATE_ILLEGAL_KEY")
	h.Post("/v1.0/publish/bulk/absent/t", "not JSON").Want(404, "DAPR_PUBSUB_NOT_FOUND")
	h.Post("/v1.0/publish/bulk/pubsub/t", "not JSON").Want(400, resource, "DAPR_PUBSUB_UNMARSHAL_EVENTS")
	h.Post("/v1.0/publish/bulk/pubsub/t", `[{"event":1}]`).Want(400, "DAPR_PUBSUB_MARSHAL_EVENTS")
	h.Post("/v1.0/publish/pubsub", "1").Want(404, resource, "DAPR_PUBSUB_TOPIC_NAME_EMPTY")
	h.Post(harness.PublishPath+"t?metadata.rawPayload=maybe", "1").Want(400, "DAPR_PUBSUB_METADATA_DESERIALIZATION")
	h.Post("/v1.0/jobs/j", "{}").Want(400, `"message":"Schedule is empty"`, `"reason":"DAPR_SCHEDULER_SCHEDULE_EMPTY"`)
	h.Post("/v1.0/jobs/%20", `{"schedule":"@daily"}`).Want(400, `"reason":"DAPR_SCHEDULER_JOB_NAME_EMPTY"`)

	client, ctx := h.GRPC(), harness.Bounded(t)
	transaction := &pb.ExecuteStateTransactionRequest{StoreName: "absent", Operations: []*pb.TransactionalStateOperation{{OperationType: "neither"}}}
	harness.WantCode(t, harness.ErrorOf(client.ExecuteStateTransaction(ctx, transaction)), codes.InvalidArgument, "DAPR_STATE_NOT_FOUND")
	harness.WantCode(t, harness.ErrorOf(client.PublishEvent(ctx, new(pb.PublishEventRequest))), codes.InvalidArgument, "DAPR_PUBSUB_NAME_EMPTY", "resource_type")
	harness.WantCode(t, harness.ErrorOf(client.ScheduleJob(ctx, new(pb.ScheduleJobRequest))), codes.InvalidArgument, "DAPR_SCHEDULER_EMPTY", "appID")
}

func TestMetadataShowsWhatIsDeclaredThoughItDoesNotRun(t *testing.T) {
	t.Parallel()
	h := harness.Sidecar(t, "--app-id", "a", "--app-port", strconv.Itoa(testenv.FreePort(t)),
		"--config", harness.ConfigWith(t, "{features: [{name: Elsewhere, enabled: true}, {name: HotReload, enabled: false}]}"),
		"--resources-path", harness.Resources(t, inMemory, harness.Component("store", "state.in-memory"), document("Resiliency", "r", "spec: {}"),
			subscription("z", "topic: z, route: /z"), strings.Replace(subscription("a", "topic: a, route: /a"), "name: pubsub", "name: absent", 1)))
	h.Get("/v1.0/metadata").Want(200,
		`"enabledFeatures":["Elsewhere"]`, `"resiliencies":[{"name":"r"}]`, `"runtimeStatus":"INITIALIZING","hostReady":false`,
		`"capabilities":["ETAG","TRANSACTIONAL","TTL","DELETE_WITH_PREFIX","KEYS_LIKE","QUERY_API","ACTOR"]`, `"capabilities":["SUBSCRIBE_WILDCARDS"]`,
		`"topic":"z","rules":[{"path":"/z"}],"deadLetterTopic":"","type":"DECLARATIVE"},{"pubsubname":"absent","topic":"a"`)
	overGRPC := harness.Try(h.GRPC().GetMetadata(harness.Bounded(t), new(pb.GetMetadataRequest))).Must(t)
	harness.WantEqual(t, []any{overGRPC.GetResiliencies()[0].GetName(), len(overGRPC.GetSubscriptions())}, []any{"r", 2})
}

func TestBaggageAndEveryFlagGoWhereverTheTraceGoes(t *testing.T) {
	t.Parallel()
	app := harness.Subscriber(t, `[{"pubsubname":"pubsub","topic":"t","route":"/event"}]`)
	app.Answer("/dapr/config", `{"entities":["T"]}`)
	routes := []string{"/event", "/call", "/job/j", "/actors/T/a/method/m", "/actors/T/a/method/remind/r"}
	for _, route := range routes {
		app.Answer(route, "")
	}
	caller, h := harness.Sidecars(t, app, "--resources-path", harness.Resources(t, inMemory, harness.Component("statestore", "state.in-memory")))
	const parent, baggage = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-82", "user=ada;p,tier=gold"
	trace := []string{"traceparent", parent, "baggage", baggage}
	harness.WantEqual(t, h.Post(harness.PublishPath+"t", "1", trace...).Want(204).Header.Get("Baggage"), baggage)
	h.Post(harness.PublishPath+"t?metadata.rawPayload=true", "1", trace...).Want(204)
	h.Post("/v1.0/jobs/j", `{"dueTime":"0s"}`, trace...).Want(204)
	h.Post("/v1.0/actors/T/a/reminders/r", `{}`, trace...).Want(204)
	caller.Post("/v1.0/actors/T/a/method/m", "", trace...).Want(200)
	harness.Try(invokeService(harness.Bounded(t, trace...), caller.GRPC(), "callee", "call", "")).Must(t)
	app.AwaitCalls("/event", 2)
	for _, route := range routes {
		for _, call := range app.AwaitCalls(route, 1) {
			harness.WantEqual(t, []string{route, call.Header.Get("Traceparent"), strings.Join(call.Header["Baggage"], "|")}, []string{route, parent, baggage})
		}
	}
	h.Get("/v1.0/metadata", "baggage", "no equals sign").Want(http.StatusBadRequest, "invalid baggage header")
	harness.WantCode(t, harness.ErrorOf(h.GRPC().GetMetadata(harness.Bounded(t, "baggage", "nonsense"), new(pb.GetMetadataRequest))), codes.InvalidArgument)
}

func TestTheEnvironmentNamesTheServiceAndTheNamespace(t *testing.T) {
	t.Parallel()
	zipkin := harness.NewApp(t)
	zipkin.Answer("/spans", "")
	h := harness.Serve(t, "OTEL_SERVICE_NAME=checkout", "NAMESPACE=shop",
		"--config", harness.ConfigWith(t, "{tracing: {samplingRate: 1, zipkin: {endpointAddress: '"+zipkin.URL+"/spans'}}}"))
	h.Get(harness.StatePath + "/k").Want(204)
	harness.Contains(t, zipkin.AwaitCalls("/spans", 1)[0].Body, `"serviceName":"checkout"`)
	harness.AwaitMetrics(t, h, `dapr_component_state_count{app_id="berth",component="statestore",namespace="shop",operation="get",success="true"} 1`)
}
