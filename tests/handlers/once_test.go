package handlers

import (
	"testing"

	goredis "github.com/redis/go-redis/v9"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

// counted has counter add one to a key for each event on a topic.
func counted(topic, metadata string) string {
	return "---\n{apiVersion: dapr.io/v2alpha1, kind: Subscription, metadata: {name: " + topic + "}, scopes: [counter], spec: {pubsubname: pubsub, topic: " +
		topic + ", routes: {default: /incr/" + topic + "}, metadata: {" + metadata + "}}}\n"
}

func serveCounter(t *testing.T, documents ...string) *harness.Host {
	return harness.Serve(t, "--app-id", "counter", "--wasm", harness.Guest(t, harness.CounterGuest), "--resources-path", harness.Resources(t, documents...))
}

func TestARawMessageThatComesAgainHasNoSecondEffect(t *testing.T) {
	t.Parallel()
	redis := testenv.Redis(t)
	h := serveCounter(t, harness.OnRedis(redis.Addr), counted("raw", "rawPayload: true"))
	h.Post(harness.PublishPath+"raw", "1").Want(204)
	h.Post(harness.PublishPath+"raw?metadata.rawPayload=true", "1").Want(204)
	for range 2 { // from another program, which gives no id
		harness.Must(t, redis.Client.XAdd(t.Context(), &goredis.XAddArgs{Stream: "raw", Values: []string{"data", "same"}}).Err())
	}
	h.Await(harness.StatePath+"/raw", "4")

	h.Stop()
	harness.Must(t, redis.Client.XGroupSetID(t.Context(), "raw", "counter", "0").Err())
	h.Restart()
	harness.AwaitNoLag(t, h)
	h.Get(harness.StatePath + "/raw").WantBody("4")
}

func TestTenantsChooseIDsApartAndKeepRawMessages(t *testing.T) {
	t.Parallel()
	h := serveCounter(t, counted("plain", ""), counted("raw", "rawPayload: true"))
	for _, topic := range []string{"plain", "raw"} {
		for _, tenant := range []string{"a", "b", "b"} {
			h.Post(harness.PublishPath+topic+"?metadata.cloudevent.id=1&metadata.cloudevent.schema="+tenant, "1").Want(204)
		}
		h.Post(harness.PublishPath+topic+"?metadata.rawPayload=true&metadata.cloudevent.schema=c", "1").Want(204)
		harness.AwaitNoLag(t, h)
		for _, tenant := range []string{"a", "b", "c"} {
			h.Get(harness.StatePath + "/" + topic + "?metadata.tenant=" + tenant).WantBody("1")
		}
		h.Get(harness.StatePath + "/" + topic).Want(204)
	}
	h.Post(harness.PublishPath+"raw?metadata.rawPayload=true", `{"schema":"public","table":"orders"}`).Want(204)
	h.Await(harness.StatePath+"/raw", "1")
}

func TestEachFailureOfAnEventIsADeadLetterOfItsOwn(t *testing.T) {
	t.Parallel()
	h := serveCounter(t, counted("steps.failed", ""))
	h.Deploy(harness.ProbeGuest, "--app-id", "one")
	h.Deploy(harness.ProbeGuest, "--app-id", "two")
	h.Post(harness.PublishPath+"steps", `[["fail"]]`).Want(204)
	h.Await(harness.StatePath+"/steps.failed", "2")
	harness.Contains(t, h.CLI("pubsub", "replay", "steps.failed"), "replayed 2")
	h.Await(harness.StatePath+"/steps.failed", "4")
}
