package policy

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestResilientInvocation(t *testing.T) {
	t.Parallel()
	app := harness.NewApp(t)
	var flaky atomic.Int32
	app.Record("/flaky", func(w http.ResponseWriter, r *http.Request) {
		if flaky.Add(1)%3 != 0 {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		_, _ = io.Copy(w, r.Body)
	})
	for _, path := range []string{"/down", "/upload"} {
		app.Record(path, func(w http.ResponseWriter, _ *http.Request) {
			http.Error(w, "the app's own words", http.StatusBadGateway)
		})
	}
	app.Record("/missing", http.NotFound)
	app.Record("/stream", func(w http.ResponseWriter, _ *http.Request) {
		for range 3 {
			fmt.Fprint(w, "tick ")
			w.(http.Flusher).Flush()
			time.Sleep(10 * time.Millisecond)
		}
	})
	h := harness.Serve(t, "--app-id", "shop", "--app-port", app.Port, "--resources-path", harness.ResiliencyFolder(t, `
policies:
  timeouts: {long: 1m, short: 100ms}
  retries:
    twice: {duration: 1ms, maxRetries: 2, matching: {httpStatusCodes: "429,500-599"}}
  circuitBreakers:
    fourth: {trip: consecutiveFailures >= 4, timeout: 1h}
targets:
  apps:
    shop: {timeout: long, retry: twice, circuitBreaker: fourth}
    unruly: {timeout: short, retry: twice}`))
	h.AwaitReady()

	h.Invoke("shop", "flaky", "small").WantBody("small")
	large := strings.Repeat("x", 1<<20)
	h.Invoke("shop", "flaky", large).WantBody(large)
	h.Invoke("shop", "stream", "").WantBody("tick tick tick ")

	for range 5 {
		h.Invoke("shop", "missing", "").Want(404)
	}
	harness.WantCalls(t, app, "/missing", 5)

	h.Invoke("shop", "down", "").Want(502, "the app's own words")
	h.Invoke("shop", "down", "").Want(500, "ERR_DIRECT_INVOKE", "circuit breaker is open")
	harness.WantCalls(t, app, "/down", 4)
	harness.Contains(t, strings.Join(strings.Fields(h.CLI("breakers")), " "), "app/shop /down open", "app/shop /missing closed")

	chunked := struct{ io.Reader }{strings.NewReader("a stream")}
	response, err := harness.Client.Post(h.URL+"/v1.0/invoke/shop/method/upload", "text/plain", chunked)
	if err != nil || response.Body.Close() != nil || response.StatusCode != http.StatusBadGateway {
		t.Errorf("a streamed upload gave %v, %v", response, err)
	}
	harness.WantCalls(t, app, "/upload", 1)

	h.Deploy(harness.UnrulyGuest)
	h.Invoke("unruly", "spin", "").Want(504, "timed out")
	harness.Contains(t, h.CLI("breakers", "--json"), `"timed_out": 3`)
}

func TestAModuleAdmitsCalls(t *testing.T) {
	t.Parallel()
	app, gate := harness.NewApp(t), make(chan struct{})
	app.Record("/slow", func(http.ResponseWriter, *http.Request) { <-gate })
	h := harness.Serve(t, "--app-id", "shop", "--app-port", app.Port, "--resources-path", harness.ResiliencyFolder(t, `
policies:
  modules:
    bulkhead: {file: `+strconv.Quote(harness.Guest(t, policyModule))+`, params: {maxInFlight: 1}}
targets:
  apps: {shop: {module: bulkhead}}`))
	h.AwaitReady()

	first := make(chan harness.Reply)
	go func() { first <- h.Invoke("shop", "slow", "") }()
	app.AwaitCalls("/slow", 1)
	second := h.Invoke("shop", "slow", "")
	close(gate)
	second.Want(429, "admission policy")
	(<-first).Want(200)
	h.Invoke("shop", "slow", "").Want(200)
}

const subscribedToWork = `[
	{"pubsubname":"pubsub","topic":"work","route":"/work","deadLetterTopic":"dead"},
	{"pubsubname":"pubsub","topic":"dead","route":"/dead"}]`

func TestRetriesComeBeforeTheDeadLetterAndAnOpenBreakerUsesNone(t *testing.T) {
	t.Parallel()
	app := harness.NewApp(t)
	app.Answer("/dapr/subscribe", subscribedToWork)
	arrivals := make(chan time.Time, 100)
	app.Record("/work", func(w http.ResponseWriter, _ *http.Request) {
		arrivals <- time.Now()
		w.WriteHeader(http.StatusInternalServerError)
	})
	app.Answer("/dead", "")
	h := harness.Serve(t, "--app-id", "shop", "--app-port", app.Port, "--resources-path", harness.ResiliencyFolder(t, `
policies:
  retries: {thrice: {duration: 1ms, maxRetries: 3}}
  circuitBreakers: {second: {trip: consecutiveFailures > 1, timeout: 300ms}}
targets:
  components: {pubsub: {inbound: {retry: thrice, circuitBreaker: second}}}`))
	h.AwaitReady()

	h.Post("/v1.0/publish/pubsub/work", `{"n":1}`).Want(204)
	letter := app.AwaitCalls("/dead", 1)[0].Body
	if !harness.Matches(`"deadletterattempts":"4"`, letter) || !harness.Matches(`"deadletterreason":"[^"]*500`, letter) {
		t.Errorf("the dead letter is %s", letter)
	}
	harness.WantCalls(t, app, "/work", 4)
	h.AwaitOutput("attempts=4")
	<-arrivals
	if second, third := <-arrivals, <-arrivals; third.Sub(second) < 300*time.Millisecond {
		t.Errorf("the breaker held the delivery back for only %s", third.Sub(second))
	}
	harness.Contains(t, h.CLI("breakers"), "component/pubsub/inbound")
}

func TestShutdownDuringRetriesAcknowledgesNothing(t *testing.T) {
	t.Parallel()
	app := harness.NewApp(t)
	app.Answer("/dapr/subscribe", subscribedToWork)
	var mended atomic.Bool
	app.Record("/work", func(w http.ResponseWriter, _ *http.Request) {
		if !mended.Load() {
			w.WriteHeader(http.StatusInternalServerError)
		}
	})
	app.Answer("/dead", "")
	h := harness.Serve(t, "--app-id", "shop", "--app-port", app.Port, "--dapr-graceful-shutdown-seconds", "1", "--resources-path", harness.ResiliencyFolder(t, `
policies:
  retries: {DefaultPubsubComponentInboundRetryPolicy: {duration: 1h, maxRetries: 1}}`))
	h.AwaitReady()

	h.Post("/v1.0/publish/pubsub/work", `{"n":1}`).Want(204)
	app.AwaitCalls("/work", 1)
	h.Stop()
	mended.Store(true)
	h.Restart()
	app.AwaitCalls("/work", 2)
	harness.AwaitNoLag(t, h)
	harness.WantCalls(t, app, "/dead", 0)
}

func TestAStoreOutageIsRiddenOut(t *testing.T) {
	t.Parallel()
	redis := testenv.Redis(t)
	h := harness.Serve(t, "--app-id", "counter", "--wasm", harness.Guest(t, harness.CounterGuest), "--deadline", "2m", "--resources-path", harness.ResiliencyFolder(t, `
policies:
  retries: {always: {duration: 20ms}}
targets:
  components: {statestore: {outbound: {retry: always}}}`,
		harness.Component("statestore", "state.redis", "redisHost", redis.Addr, "redisMaxRetries", "0")))
	h.Post("/v1.0/state/statestore", `[{"key":"k","value":1,"etag":"99"}]`).Want(409) // an answer, so not retried for ever

	redis.Stop()
	replies := make(chan harness.Reply, 2)
	go func() { replies <- h.Post("/v1.0/state/statestore", `[{"key":"k","value":1}]`) }()
	go func() { replies <- h.Invoke("counter", "incr/n", "") }()
	testenv.Eventually(t, "the calls are being retried", func() bool {
		type status struct{ Events map[string]int }
		return harness.Decode[[]status](t, h.CLI("breakers", "--json"))[0].Events["retried"] > 3
	})
	redis.Start()
	if a, b := <-replies, <-replies; a.Status+b.Status != 200+204 {
		t.Errorf("got %d %s and %d %s", a.Status, a.Body, b.Status, b.Body)
	}
	h.Get("/v1.0/state/statestore/n").WantBody("1")
}

func TestOnlyTheFailedEntriesOfABulkAreRetried(t *testing.T) {
	t.Parallel()
	app := harness.NewApp(t)
	app.Answer("/dapr/subscribe", `[{"pubsubname":"pubsub","topic":"work","route":"/work","deadLetterTopic":"dead",
		"bulkSubscribe":{"enabled":true,"maxMessagesCount":2,"maxAwaitDurationMs":60000}}]`)
	app.Record("/work", func(w http.ResponseWriter, r *http.Request) {
		var bulk struct {
			Entries []struct {
				EntryID string
				Event   struct{ Data string }
			}
		}
		_ = json.NewDecoder(r.Body).Decode(&bulk)
		var statuses []string
		for _, entry := range bulk.Entries {
			statuses = append(statuses, fmt.Sprintf(`{"entryId":%q,"status":%q}`, entry.EntryID, entry.Event.Data))
		}
		fmt.Fprintf(w, `{"statuses":[%s]}`, strings.Join(statuses, ","))
	})
	h := harness.Serve(t, "--app-id", "shop", "--app-port", app.Port, "--resources-path", harness.ResiliencyFolder(t, `
policies:
  retries: {DefaultComponentInboundRetryPolicy: {duration: 1ms, maxRetries: 1}}`))
	h.AwaitReady()

	h.Post("/v1.0/publish/pubsub/work", `"SUCCESS"`).Want(204)
	h.Post("/v1.0/publish/pubsub/work", `"RETRY"`).Want(204)
	h.AwaitOutput("attempts=2")
	if calls := app.Calls("/work"); len(calls) != 2 || strings.Contains(calls[1].Body, "SUCCESS") {
		t.Errorf("the app got %v", calls)
	}
}

// BenchmarkResiliencyOverhead invokes two copies of one guest over HTTP, in
// turns. One is under a timeout, a retry policy and a breaker.
func BenchmarkResiliencyOverhead(b *testing.B) {
	h := harness.Serve(b, "--resources-path", harness.ResiliencyFolder(b, `
policies:
  timeouts: {t: 5s}
  retries: {r: {maxRetries: 3}}
  circuitBreakers: {b: {}}
targets:
  apps: {guarded: {timeout: t, retry: r, circuitBreaker: b}}`))
	apps := []string{"exposed", "guarded"}
	for _, id := range apps {
		h.Deploy(harness.CounterGuest, "--app-id", id)
	}
	var times [2][]time.Duration
	for b.Loop() {
		for _, i := range []int{0, 1, 1, 0} {
			began := time.Now()
			h.Invoke(apps[i], "echo", "hello").WantBody("hello")
			times[i] = append(times[i], time.Since(began))
		}
	}
	median := func(of []time.Duration) float64 {
		slices.Sort(of)
		return float64(of[len(of)/2])
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(times[0]), "without-ns/op")
	b.ReportMetric(median(times[1]), "with-ns/op")
	b.ReportMetric(median(times[1])/median(times[0]), "with/without")
}
