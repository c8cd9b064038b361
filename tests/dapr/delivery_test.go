package dapr

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"

	"github.com/berth/berth/tests/harness"
)

var inMemory = harness.Component("pubsub", "pubsub.in-memory")

func subscription(name, spec string) string {
	return document("Subscription", name, "spec: {pubsubname: pubsub, "+spec+"}")
}

// numbered returns the entries of a bulk publish whose events count from 0.
func numbered(count int) string {
	entries := make([]string, count)
	for i := range entries {
		entries[i] = fmt.Sprintf(`{"entryId":"%d","event":%d}`, i, i)
	}
	return "[" + strings.Join(entries, ",") + "]"
}

func TestOfTwoSubscriptionsToOneTopic(t *testing.T) {
	t.Parallel()
	app := harness.Subscriber(t, `[{"pubsubname":"pubsub","topic":"own","route":"/early"},{"pubsubname":"pubsub","topic":"own","route":"/late"}]`)
	for _, route := range []string{"/first", "/second", "/early", "/late"} {
		app.Answer(route, "")
	}
	dir := harness.Resources(t, subscription("a", "topic: filed, route: /first"), subscription("b", "topic: filed, route: /second"))
	h := harness.ServeApp(t, app, "--resources-path", dir)
	h.Post(harness.PublishPath+"filed", "1").Want(204)
	h.Post(harness.PublishPath+"own", "1").Want(204)
	app.AwaitCalls("/first", 1)
	app.AwaitCalls("/late", 1)
	harness.WantCalls(t, app, "/second", 0)
	harness.WantCalls(t, app, "/early", 0)
	harness.Contains(t, h.Output(), "resources.yaml:7: the subscription is not used", "only its last subscription is used")
	verdict, _ := h.TryCLI("validate", dir)
	harness.Contains(t, verdict, "the subscription is not used")
}

func TestABrokerInMemoryDeliversInOrderAndTakesWildcards(t *testing.T) {
	t.Parallel()
	app := harness.Subscriber(t, `[{"pubsubname":"pubsub","topic":"t*","route":"/in"},
		{"pubsubname":"pubsub","topic":"bulk","route":"/bulk","bulkSubscribe":{"enabled":true,"maxAwaitDurationMs":5}}]`)
	app.Answer("/in", "")
	app.Answer("/bulk", `{"statuses":[{"entryId":"0","status":"SUCCESS"}]}`)
	h := harness.ServeApp(t, app, "--resources-path", harness.Resources(t, harness.Component("pubsub", "pubsub.in-memory", "protectedTopics", "topsecret", "publishingScopes", "app=topsecret,ticks,bulk")))
	h.Post(harness.PublishPath+"topsecret", "-1").Want(204)
	h.Post("/v1.0/publish/bulk/pubsub/ticks", numbered(300)).Want(204)
	for i, call := range app.AwaitCalls("/in", 300) {
		harness.Contains(t, call.Body, `"data":`+strconv.Itoa(i)+"}", `"topic":"ticks"`)
	}
	h.Post("/v1.0/publish/bulk/pubsub/bulk", numbered(3)).Want(204)
	for _, call := range app.AwaitCalls("/bulk", 3) {
		harness.WantEqual(t, strings.Count(call.Body, "entryId"), 1)
	}
}

func TestAStreamGetsEventsInOrderWhileManyAreOut(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	stream := harness.Try(h.GRPC().SubscribeTopicEventsAlpha1(harness.Bounded(t))).Must(t)
	harness.Must(t, stream.Send(&pb.SubscribeTopicEventsRequestAlpha1{SubscribeTopicEventsRequestType: &pb.SubscribeTopicEventsRequestAlpha1_InitialRequest{
		InitialRequest: &pb.SubscribeTopicEventsRequestInitialAlpha1{PubsubName: "pubsub", Topic: "t"},
	}}))
	harness.Try(stream.Recv()).Must(t)
	h.Post("/v1.0/publish/bulk/pubsub/t", numbered(300)).Want(204)
	var out []string
	for i := range 300 {
		event := harness.Try(stream.Recv()).Must(t).GetEventMessage()
		harness.WantEqual(t, string(event.GetData()), strconv.Itoa(i))
		for out = append(out, event.GetId()); i%10 == 9 && len(out) > 0; out = out[1:] {
			harness.Must(t, stream.Send(&pb.SubscribeTopicEventsRequestAlpha1{SubscribeTopicEventsRequestType: &pb.SubscribeTopicEventsRequestAlpha1_EventProcessed{
				EventProcessed: &pb.SubscribeTopicEventsRequestProcessedAlpha1{Id: out[0], Status: new(pb.TopicEventResponse)},
			}}))
		}
	}
}

func TestAnAppIsAskedForSubscriptionsOnceThereIsABroker(t *testing.T) {
	t.Parallel()
	app, dir := harness.Subscriber(t, `[{"pubsubname":"pubsub","topic":"t","route":"/in"}]`), t.TempDir()
	app.Answer("/in", "")
	_, h := harness.Sidecars(t, app, "--resources-path", dir)
	harness.WantCalls(t, app, "/dapr/subscribe", 0)
	harness.WriteFile(t, dir+"/pubsub.yaml", inMemory)
	app.AwaitCalls("/dapr/subscribe", 1)
	h.Post(harness.PublishPath+"t", "1").Want(204)
	app.AwaitCalls("/in", 1)
}

func TestBinaryAndBatchedCloudEvents(t *testing.T) {
	t.Parallel()
	app := harness.Subscriber(t, `[{"pubsubname":"pubsub","topic":"t","route":"/in"}]`)
	app.Answer("/in", "")
	h := harness.ServeApp(t, app, "--resources-path", harness.Resources(t, inMemory))
	binary := func(subject string) harness.Reply {
		return h.Do(http.MethodPost, harness.PublishPath+"t", "", "ce-specversion", "1.0", "ce-id", "b", "ce-source", "s", "ce-type", "x", "ce-subject", subject)
	}
	batch := func(body string) harness.Reply {
		return h.Do(http.MethodPost, harness.PublishPath+"t", body, "Content-Type", "application/cloudevents-batch+json")
	}
	binary("100%").Want(400, "ce-subject is not percent-encoded")
	batch(`[{"id":"lost"},{"type":"no id"}]`).Want(400, "event 1 of the batch")
	batch(`{"id":"alone"}`).Want(400, "not a list")
	batch(`[]`).Want(204)
	binary(`"a b"`).Want(204)
	batch(`[{"id":"1","data":1}, {"id":"2","data":2}]`).Want(204)

	calls := app.AwaitCalls("/in", 3)
	first := harness.Decode[map[string]any](t, calls[0].Body)
	harness.WantEqual(t, []any{first["subject"], first["datacontenttype"], first["data"]}, []any{"a b", nil, nil})
	harness.Contains(t, calls[1].Body, `"id":"1"`)
	harness.Contains(t, calls[2].Body, `"id":"2"`)
}
