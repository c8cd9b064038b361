package state

import (
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestState(t *testing.T) { harness.OnEachBackend(t, stateAPI) }

func stateAPI(t *testing.T, flags ...string) {
	h := harness.Serve(t, flags...)
	h.Get(harness.StatePath + "/absent").Want(204)
	h.Post(harness.StatePath, `[{"key":"a/b c","value":{"n":9007199254740993}},{"key":"bulk","value":"<x>"}]`).Want(204)
	etag := h.Get(harness.StatePath + "/a%2Fb%20c").WantBody(`{"n":9007199254740993}`).Header.Get("ETag")
	h.Get(harness.StatePath + "/bulk").WantBody(`"<x>"`)
	h.Post(harness.StatePath+"/bulk", `{"keys":["a/b c","absent"]}`).
		WantBody(`[{"key":"a/b c","data":{"n":9007199254740993},"etag":"` + etag + `"},{"key":"absent"}]`)

	h.Post(harness.StatePath, `[{"key":"a/b c","value":2,"etag":"`+etag+`"}]`).Want(204)
	h.Post(harness.StatePath, `[{"key":"a/b c","value":3,"etag":"`+etag+`"}]`).Want(409, "ERR_STATE_SAVE", "etag mismatch")
	nonsense := 400
	if strings.HasSuffix(t.Name(), "postgresql") {
		nonsense = 409 // as in Dapr's v2
	}
	h.Post(harness.StatePath, `[{"key":"a/b c","value":3,"etag":"nonsense"}]`).Want(nonsense, "ERR_STATE_SAVE")
	h.Post(harness.StatePath, `[{"key":"a/b c","value":3,"options":{"concurrency":"first-write"}}]`).Want(409)
	h.Do("DELETE", harness.StatePath+"/a%2Fb%20c", "", "If-Match", etag).Want(409, "ERR_STATE_DELETE")
	h.Post(harness.StatePath+"/transaction", `{"operations":[{"operation":"delete","request":{"key":"bulk"}},
		{"operation":"upsert","request":{"key":"a/b c","value":4,"etag":"`+etag+`"}}]}`).Want(500, "ERR_STATE_TRANSACTION")
	h.Get(harness.StatePath + "/bulk").Want(200)
	h.Get(harness.StatePath + "/a%2Fb%20c").WantBody("2")
	h.Post(harness.StatePath+"/transaction", `{"operations":[{"operation":"delete","request":{"key":"bulk"}},
		{"operation":"upsert","request":{"key":"new","value":5}}]}`).Want(204)
	h.Get(harness.StatePath + "/bulk").Want(204)
	h.Do("DELETE", harness.StatePath+"/new", "").Want(204)
	h.Get(harness.StatePath + "/new").Want(204)

	h.Post(harness.StatePath+"?metadata.ttlInSeconds=1", `[{"key":"brief","value":1}]`).Want(204)
	h.Post(harness.StatePath, `[{"key":"long","value":1,"metadata":{"ttlInSeconds":3600}}]`).Want(204)
	if h.Get(harness.StatePath+"/long").Header.Get("metadata.ttlExpireTime") == "" {
		t.Error("a key that expires does not say when")
	}
	h.Await(harness.StatePath+"/brief", "")
}

func TestStateRefusesBadInput(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t, "--max-body-size", "1Ki")
	h.Get("/v1.0/state/other/k").Want(400, "ERR_STATE_STORE_NOT_FOUND")
	h.Post(harness.StatePath, `{`).Want(400, "ERR_MALFORMED_REQUEST")
	h.Post(harness.StatePath, `[{"key":"ok","value":1},{"key":"a||b","value":1}]`).Want(400, "ERR_MALFORMED_REQUEST", "||")
	h.Post(harness.StatePath, `[{"value":1}]`).Want(400, "key")
	h.Post(harness.StatePath, `[{"key":"k","value":1,"metadata":{"ttlInSeconds":"soon"}}]`).Want(400, "ttlInSeconds")
	h.Post(harness.StatePath, `[{"key":"k","value":"`+strings.Repeat("x", 1024)+`"}]`).Want(413, "1024 bytes")
	h.Post(harness.StatePath+"/transaction", `{"operations":[{"operation":"merge"}]}`).Want(400, "ERR_NOT_SUPPORTED_STATE_OPERATION")
	h.Get(harness.StatePath + "/ok").Want(204)

	harness.Sidecar(t, "--app-id", "bare").Get(harness.StatePath+"/k").Want(500, "ERR_STATE_STORE_NOT_CONFIGURED")
}

func TestLocks(t *testing.T) { harness.OnEachBackend(t, locks) }

func locks(t *testing.T, flags ...string) {
	h := harness.Serve(t, append(flags, "--app-id", "probe", "--wasm", harness.Guest(t, harness.ProbeGuest))...)
	const lock, unlock = "/v1.0-alpha1/lock/lockstore", "/v1.0-alpha1/unlock/lockstore"
	type grant struct {
		Success      bool
		FencingToken int
	}
	first := harness.Decode[grant](t, h.Post(lock, `{"resourceId":"r","lockOwner":"a","expiryInSeconds":600}`).Body)
	h.Post(lock, `{"resource_id":"r","lock_owner":"b","expiry_in_seconds":"600"}`).WantBody(`{"success":false}`)
	h.Post(unlock, `{"resourceId":"r","lockOwner":"b"}`).WantBody(`{"status":2}`)
	h.Post(lock+"/renew", `{"resourceId":"r","lockOwner":"a","expiryInSeconds":1}`).WantBody(`{"status":0}`)

	second := harness.Decode[grant](t, h.Post(lock, `{"resourceId":"r","lockOwner":"b","expiryInSeconds":600,"waitInSeconds":60}`).Body)
	if !first.Success || !second.Success || second.FencingToken <= first.FencingToken {
		t.Errorf("the first holder got %v, and the waiter %v", first, second)
	}
	h.Post(lock+"/renew", `{"resourceId":"r","lockOwner":"a","expiryInSeconds":1}`).WantBody(`{"status":2}`)

	got := harness.Steps(t, h.API, "probe", `[["lock","lockstore","r","c"],["renew","lockstore","r","b"],["unlock","lockstore","r","b"],["lock","lockstore","r","c"]]`)
	if !strings.Contains(got[0], "held") || got[1] != "" || got[2] != "" || !strings.HasPrefix(got[3], "token") {
		t.Errorf("the guest got %q", got)
	}
	h.Deploy(harness.ProbeGuest, "--app-id", "other")
	harness.Contains(t, harness.Steps(t, h.API, "other", `[["lock","lockstore","r","d"]]`)[0], "token")

	h.Post(unlock, `{"resourceId":"none","lockOwner":"a"}`).WantBody(`{"status":1}`)
	h.Post(lock, `{"resourceId":"r","lockOwner":"a"}`).Want(400, "ERR_MALFORMED_REQUEST")
	h.Post("/v1.0-alpha1/lock/other", `{}`).Want(400, "ERR_LOCK_STORE_NOT_FOUND")
}

func TestATransactionIsPublishedThroughTheOutbox(t *testing.T) {
	t.Parallel()
	redis, app := testenv.Redis(t), harness.NewApp(t)
	app.Answer("/dapr/subscribe", `[{"pubsubname":"pubsub","topic":"saved","route":"/saved"}]`)
	app.Answer("/saved", "")
	h := harness.Serve(t, "--app-port", app.Port, "--resources-path", harness.Resources(t,
		harness.Component("statestore", "state.berth", "outboxPublishPubsub", "pubsub", "outboxPublishTopic", "saved"),
		harness.Component("pubsub", "pubsub.redis", "redisHost", redis.Addr)))
	h.AwaitReady()

	h.Post(harness.StatePath+"/transaction", `{"operations":[{"operation":"upsert","request":{"key":"k","value":0,"etag":"77"}}]}`).Want(500)
	redis.Stop()
	h.Post(harness.StatePath+"/transaction", `{"operations":[
		{"operation":"upsert","request":{"key":"k","value":{"card":"4111"},"metadata":{"cloudevent.type":"paid"}}},
		{"operation":"upsert","request":{"key":"k","value":{"paid":true},"metadata":{"outbox.projection":"true"}}}]}`).Want(204)
	h.Post("/v1.0/publish/pubsub/saved", "{}").Want(500, "ERR_PUBSUB_PUBLISH_MESSAGE")
	h.Kill()
	redis.Start()
	h.Restart()

	harness.Contains(t, app.AwaitCalls("/saved", 1)[0].Body, `"data":{"paid":true}`, `"type":"paid"`)
	h.Get(harness.StatePath + "/k").WantBody(`{"card":"4111"}`)
}

func TestAHandlerSpansBackends(t *testing.T) {
	t.Parallel()
	redis := testenv.Redis(t)
	h := harness.Serve(t, "--app-id", "probe", "--wasm", harness.Guest(t, harness.ProbeGuest), "--resources-path", harness.Resources(t,
		harness.Component("statestore", "state.berth"),
		harness.Component("far", "state.redis", "redisHost", redis.Addr),
		harness.Component("pubsub", "pubsub.in-memory")))
	event := `{"specversion":"1.0","id":"1","source":"test","type":"t",
		"data":[["append","far","a","x"],["append","statestore","b","y"],["publish","pubsub","kept","7"]]}`
	for range 3 {
		h.Do("POST", "/v1.0/publish/pubsub/steps", event, "Content-Type", "application/cloudevents+json").Want(204)
	}
	h.Await(harness.StatePath+"/kept", "7")
	harness.AwaitNoLag(t, h)
	h.Get("/v1.0/state/far/a").WantBody("x")
	h.Get(harness.StatePath + "/b").WantBody("y")
}

func TestAHandlerWorksOnAStoreWithoutABackend(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t, "--app-id", "probe", "--wasm", harness.Guest(t, harness.ProbeGuest), "--resources-path", harness.Resources(t,
		harness.Component("statestore", "state.redis", "redisHost", testenv.RedisCluster(t, 3)[0].Addr, "redisType", "cluster")))
	event := `{"specversion":"1.0","id":"1","source":"test","type":"t","data":[["append","statestore","a","x"],["publish","pubsub","kept","7"]]}`
	for range 3 {
		h.Do("POST", "/v1.0/publish/pubsub/steps", event, "Content-Type", "application/cloudevents+json").Want(204)
	}
	h.Await(harness.StatePath+"/kept", "7")
	harness.AwaitNoLag(t, h)
	h.Get(harness.StatePath + "/a").WantBody("x")
}

func TestAllResumesWhenRedisReturns(t *testing.T) {
	t.Parallel()
	redis := testenv.Redis(t)
	h := harness.Serve(t, "--app-id", "counter", "--wasm", harness.Guest(t, harness.CounterGuest), "--resources-path", harness.Resources(t, harness.OnRedis(redis.Addr)))
	redis.Stop()
	h.Get(harness.StatePath+"/k").Want(500, "ERR_STATE_GET", redis.Addr)
	h.Invoke("counter", "incr/k", "").Want(500, redis.Addr)
	redis.Start()
	testenv.Eventually(t, "publishing works", func() bool { return h.Post("/v1.0/publish/pubsub/ticks", "{}").Status == 204 })
	h.Await(harness.StatePath+"/ticks", "1")
}
