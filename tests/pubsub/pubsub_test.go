package pubsub

import (
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestWhatIsPublishedArrivesUnchanged(t *testing.T) { harness.OnEachBackend(t, publishForms) }

func publishForms(t *testing.T, flags ...string) {
	app := harness.Subscriber(t, `[{"pubsubname":"pubsub","topic":"a/b","route":"/in"},
		{"pubsubname":"pubsub","topic":"raw","route":"in","metadata":{"rawPayload":"true"}}]`)
	app.Answer("/in", "")
	h := harness.ServeApp(t, app, flags...)

	const notUTF8, trace = "\xff\xfe\x00", "4bf92f3577b34da6a3ce929d0e0e4736"
	encoded := `"data_base64":"` + base64.StdEncoding.EncodeToString([]byte(notUTF8)) + `"`
	for i, c := range []struct {
		path, contentType, body string
		headers, want           []string
	}{
		{"a/b", "Application/JSON; charset=utf-8", `{"n":9007199254740993}`, []string{"traceparent", "00-" + trace + "-00f067aa0ba902b7-01"},
			[]string{`"data":{"n":9007199254740993}`, `"source":"app"`, `"topic":"a/b"`, `"pubsubname":"pubsub"`, `"type":"com.dapr.event.sent"`, trace}},
		{"a/b?metadata.cloudevent.id=7&metadata.cloudevent.type=made", "text/plain", `say "hi"`, nil, []string{`"id":"7"`, `"type":"made"`, `"data":"say \"hi\""`}},
		{"a/b", "text/plain", notUTF8, nil, []string{encoded}},
		{"raw?metadata.rawPayload=true", "text/plain", notUTF8, nil, []string{encoded}},
		{"a/b", "application/cloudevents+json", `{"id":"own","topic":"x","mine":{"k":1.0},"data":null}`, nil,
			[]string{`"id":"own"`, `"mine":{"k":1.0}`, `"data":null`, `"topic":"a/b"`, `"specversion":"1.0"`, `"time":"`}},
		{"a/b", "application/json", `[1]`, []string{"ce-specversion", "1.0", "ce-id", "bin", "ce-source", "/a%20b", "ce-type", "t", "ce-extra", "e"},
			[]string{`"id":"bin"`, `"source":"/a b"`, `"extra":"e"`, `"data":[1]`}},
	} {
		h.Do("POST", harness.PublishPath+c.path, c.body, append(c.headers, "Content-Type", c.contentType)...).Want(204)
		harness.Contains(t, app.AwaitCalls("/in", i+1)[i].Body, c.want...)
	}

	h.Do("POST", harness.PublishPath+"a/b", `{"type":"t"}`, "Content-Type", "application/cloudevents+json").Want(400, "id")
	h.Post(harness.PublishPath+"a/b?metadata.rawPayload=maybe", "1").Want(400, "ERR_PUBSUB_REQUEST_METADATA")
	h.Post("/v1.0/publish/other/t", "1").Want(404, "ERR_PUBSUB_NOT_FOUND")
	h.Post(harness.PublishPath, "1").Want(404, "ERR_TOPIC_NAME_EMPTY")
}

func TestAGuestGetsTheOriginalBytesAndPassesOnItsCause(t *testing.T) {
	t.Parallel()
	declared := "apiVersion: dapr.io/v1alpha1\nkind: Subscription\nmetadata: {name: s}\nspec: {pubsubname: pubsub, topic: caused, route: /declared}\n"
	h := harness.Serve(t, "--app-id", "probe", "--wasm", harness.Guest(t, harness.ProbeGuest), "--resources-path", harness.Resources(t, declared))
	h.Do("POST", harness.PublishPath+"kept", "\xff\x00", "Content-Type", "application/octet-stream").Want(204)
	h.Await(harness.StatePath+"/kept", "\xff\x00")
	h.Post(harness.PublishPath+"kept?metadata.rawPayload=true", `{"n": 1}`).Want(204)
	h.Await(harness.StatePath+"/kept", `{"n": 1}`)
	h.CLI("publish", "kept", "--data", "9007199254740993", "--metadata", "cloudevent.type=special")
	h.Await(harness.StatePath+"/special", "9007199254740993")

	h.Post(harness.PublishPath+"steps?metadata.cloudevent.id=second&metadata.cloudevent.correlationid=first", `[["publish","pubsub","caused","1"]]`).Want(204)
	testenv.Eventually(t, "the caused event arrives", func() bool { return h.Get(harness.StatePath+"/declared").Status == 200 })
	h.Get(harness.StatePath+"/declared").Want(200, `"correlationid":"first"`, `"causationid":"second"`)
}

func TestRulesRouteEvents(t *testing.T) {
	t.Parallel()
	app := harness.NewApp(t)
	for _, path := range []string{"/big", "/refund", "/rest"} {
		app.Answer(path, "")
	}
	h := harness.ServeApp(t, app, "--resources-path", harness.Resources(t, `
apiVersion: dapr.io/v2alpha1
kind: Subscription
metadata: {name: s}
spec:
  pubsubname: pubsub
  topic: t
  routes:
    rules:
      - {match: event.data.amount > 100, path: /big}
      - {match: event.type == "refund", path: /refund}
    default: /rest
`))
	h.Post(harness.PublishPath+"t", `{"amount":101}`).Want(204)
	h.Post(harness.PublishPath+"t?metadata.cloudevent.type=refund", `"no amount"`).Want(204)
	h.Post(harness.PublishPath+"t", `{"amount":5}`).Want(204)
	for path, want := range map[string]string{"/big": `"amount":101`, "/refund": "no amount", "/rest": `"amount":5`} {
		harness.Contains(t, app.AwaitCalls(path, 1)[0].Body, want)
	}
	h.Get("/v1.0/metadata").Want(200, `"type":"DECLARATIVE"`, `"path":"/big"`)
}

func TestRetryComesBackAfterARestart(t *testing.T) { harness.OnEachBackend(t, retryThenRestart) }

func retryThenRestart(t *testing.T, flags ...string) {
	app := harness.Subscriber(t, `[{"pubsubname":"pubsub","topic":"t","route":"/in"}]`)
	var mended, handled atomic.Bool
	app.Record("/in", func(w http.ResponseWriter, _ *http.Request) {
		if !mended.Load() {
			fmt.Fprint(w, `{"status":"RETRY"}`)
			return
		}
		handled.Store(true)
	})
	h := harness.ServeApp(t, app, flags...)
	h.Post(harness.PublishPath+"t", "1").Want(204)
	app.AwaitCalls("/in", 2)
	if code := h.Stop(); code != 0 {
		t.Fatalf("the host exited with %d", code)
	}
	mended.Store(true)
	h.Restart()
	testenv.Eventually(t, "the event is handled", handled.Load)
}

func TestDeadLettersAreListedAndReplayed(t *testing.T) { harness.OnEachBackend(t, deadLetters) }

func deadLetters(t *testing.T, flags ...string) {
	app := harness.Subscriber(t, `[{"pubsubname":"pubsub","topic":"ticks","route":"/in","deadLetterTopic":"failed"}]`)
	var mended atomic.Bool
	app.Record("/in", func(w http.ResponseWriter, r *http.Request) {
		switch body, _ := io.ReadAll(r.Body); {
		case mended.Load():
		case strings.Contains(string(body), `"data":"drop"`):
			fmt.Fprint(w, `{"status":"DROP"}`)
		default:
			http.Error(w, "out of tea", http.StatusServiceUnavailable)
		}
	})
	h := harness.ServeApp(t, app, flags...)
	h.Deploy(harness.CounterGuest)
	h.Post(harness.PublishPath+"ticks", `"drop"`).Want(204)
	h.Post(harness.PublishPath+"ticks", `"fail"`).Want(204)
	h.Do("POST", harness.PublishPath+"ticks", `{"id":"old","expiration":"2001-01-01T00:00:00Z"}`, "Content-Type", "application/cloudevents+json").Want(204)
	harness.AwaitNoLag(t, h)
	harness.Contains(t, h.CLI("pubsub", "dead-letters", "failed"), "dropped by the app", "503: out of tea", "expired")
	harness.Contains(t, h.CLI("pubsub", "dead-letters", "failed", "--json"), `"deadletterattempts": "1"`)

	mended.Store(true)
	harness.Contains(t, h.CLI("pubsub", "replay", "failed"), "replayed 3")
	app.AwaitCalls("/in", 5)
	harness.AwaitNoLag(t, h)
	harness.Contains(t, h.CLI("pubsub", "dead-letters", "failed", "--json"), "[]")
	if ticks := h.CLI("state", "get", "ticks", "--app-id", "counter"); ticks != "2\n" {
		t.Errorf("another subscriber counted %q: it must get neither the expired event nor the replays", ticks)
	}
}

func TestAPartitionIsHandledInOrder(t *testing.T) { harness.OnEachBackend(t, partitionOrder) }

func partitionOrder(t *testing.T, flags ...string) {
	app := harness.Subscriber(t, `[{"pubsubname":"pubsub","topic":"t","route":"/in"}]`)
	var mu sync.Mutex
	handled, failedOnce := map[string][]int{}, map[int]bool{}
	app.HandleFunc("/in", func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		n, key := harness.Decode[struct{ Data int }](t, string(body)).Data, r.Header.Get("partitionKey")
		mu.Lock()
		defer mu.Unlock()
		if n%25 == 0 && !failedOnce[n] {
			failedOnce[n] = true
			w.WriteHeader(http.StatusInternalServerError)
			return
		}
		handled[key] = append(handled[key], n)
	})
	h := harness.ServeApp(t, app, flags...)
	for n := range 120 {
		h.Post(harness.PublishPath+"t?metadata.partitionKey=k"+strconv.Itoa(n%3), strconv.Itoa(n)).Want(204)
	}
	harness.AwaitNoLag(t, h)
	mu.Lock()
	defer mu.Unlock()
	for _, key := range []string{"k0", "k1", "k2"} {
		if len(handled[key]) != 40 || !slices.IsSorted(handled[key]) {
			t.Errorf("%s was handled as %v", key, handled[key])
		}
	}
}

func TestAppsEachGetAllAndReplicasShare(t *testing.T) {
	t.Parallel()
	folder := harness.Resources(t, harness.OnRedis(testenv.Redis(t).Addr))
	start := func(id, from string) (*harness.App, *harness.Host) {
		app := harness.Subscriber(t, `[{"pubsubname":"pubsub","topic":"t","route":"/in","metadata":{"startFrom":"`+from+`"}}]`)
		app.Answer("/in", "")
		h := harness.Sidecar(t, "--app-id", id, "--app-port", app.Port, "--resources-path", folder)
		h.AwaitReady()
		return app, h
	}
	first, h := start("shared", "earliest")
	second, _ := start("shared", "earliest")
	for range 50 {
		h.Post(harness.PublishPath+"t", "1").Want(204)
	}
	early, _ := start("early", "earliest")
	late, _ := start("late", "latest")
	h.Post(harness.PublishPath+"t", `"last"`).Want(204)

	early.AwaitCalls("/in", 51)
	harness.Contains(t, late.AwaitCalls("/in", 1)[0].Body, `"last"`)
	testenv.Eventually(t, "the replicas have had all", func() bool { return len(first.Calls("/in"))+len(second.Calls("/in")) >= 51 })
	if a, b := len(first.Calls("/in")), len(second.Calls("/in")); a+b != 51 || a == 0 || b == 0 {
		t.Errorf("the replicas got %d and %d of 51", a, b)
	}
}

func TestBulk(t *testing.T) {
	t.Parallel()
	app := harness.Subscriber(t, `[{"pubsubname":"pubsub","topic":"t","route":"/in","bulkSubscribe":{"enabled":true,"maxMessagesCount":3,"maxAwaitDurationMs":50}}]`)
	app.Answer("/in", `{"statuses":[{"entryId":"0","status":"SUCCESS"},{"entryId":"2","status":"DROP"}]}`)
	h := harness.ServeApp(t, app)
	const bulk = "/v1.0-alpha1/publish/bulk/pubsub/t"
	h.Post(bulk, `[{"entryId":"a","event":1},{"entryId":"a","event":2}]`).Want(400, "ERR_PUBSUB_EVENTS_SER")
	h.Post(bulk, `[{"entryId":"a","event":{},"contentType":"text/plain"}]`).Want(400, "ERR_PUBSUB_EVENTS_SER")
	h.Post(bulk, `[{"entryId":"a","event":{"n":1},"contentType":"application/json"},
		{"entryId":"b","event":"text","contentType":"text/plain"},
		{"entryId":"c","event":"/wA=","contentType":"application/octet-stream"}]`).Want(204)

	calls := app.AwaitCalls("/in", 2)
	harness.Contains(t, calls[0].Body, "com.dapr.event.sent.bulk", `"data":{"n":1}`, `"data":"text"`, `"data_base64":"/wA="`)
	if again := calls[1].Body; !strings.Contains(again, `"data":"text"`) || strings.Count(again, "entryId") != 1 {
		t.Errorf("only the entry without a status must come again: %s", again)
	}
}

func TestTopicScopes(t *testing.T) {
	t.Parallel()
	folder := harness.Resources(t, harness.Component("pubsub", "pubsub.in-memory",
		"allowedTopics", "a,b,ticks", "protectedTopics", "b", "publishingScopes", "mute=;trusted=b", "subscriptionScopes", "counter=a"))
	for id, want := range map[string][3]int{"anyone": {204, 403, 403}, "mute": {403, 403, 403}, "trusted": {403, 204, 403}} {
		h := harness.Serve(t, "--app-id", id, "--resources-path", folder)
		for i, topic := range []string{"a", "b", "c"} {
			h.Post(harness.PublishPath+topic, "1").Want(want[i])
		}
	}
	h := harness.Serve(t, "--resources-path", folder)
	harness.Contains(t, h.CLI("deploy", harness.Guest(t, harness.CounterGuest), "--app-id", "counter"), "warning", "topic ticks is not allowed")
}

func TestTail(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	h.Post(harness.PublishPath+"t", `"before"`).Want(204)
	tail := harness.Start(t, exec.Command(harness.Berth(t), "pubsub", "tail", "t", "--from-start", "--data-dir", h.DataDir))
	tail.AwaitOutput(`"data":"before"`)
	h.Post(harness.PublishPath+"t", `"after"`).Want(204)
	tail.AwaitOutput(`"data":"after"`)
}
