//go:build unix

package contrib

import (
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

func TestRabbitMQ(t *testing.T) {
	cache := installed(t)
	url := rabbitMQ(t)
	t.Run("pubsub", func(t *testing.T) {
		testBroker(t, "pubsub.rabbitmq", component("pubsub", "pubsub.rabbitmq", "connectionString", url, "deletedWhenUnused", "false", "concurrency", "parallel"), cache)
	})
	t.Run("binding", func(t *testing.T) {
		testQueue(t, "bindings.rabbitmq", component("inbox", "bindings.rabbitmq", "host", url, "queueName", "inbox", "deleteWhenUnused", "false"), cache)
	})
}

func TestMosquitto(t *testing.T) {
	cache := installed(t)
	// Dapr's component ignores what a broker sends again on a new connection, so this asks less than testBroker.
	h, app, accept := subscribe(t, component("pubsub", "pubsub.mqtt", "url", mqttBroker(t), "qos", "1"), cache)
	h.Post(harness.PublishPath+"orders", `"fussy"`).Want(204)
	heard(t, app, "/orders")("fussy", 2)
	accept()
	killHelper(t, h, "pubsub.mqtt3")
	publishUntilHeard(t, h, app, "later")
}

func TestNATS(t *testing.T) {
	cache := installed(t)
	testBroker(t, "pubsub.jetstream", component("pubsub", "pubsub.jetstream", "natsURL", nats(t, "orders"), "durableName", "app", "ackWait", "2s"), cache)
}

// times returns how often a route has had a body with some text in it.
func times(app *harness.App, route, text string) int {
	return len(slices.DeleteFunc(app.Calls(route), func(c harness.Call) bool { return !strings.Contains(c.Body, text) }))
}

// heard returns a function that waits for that.
func heard(t *testing.T, app *harness.App, route string) func(text string, least int) {
	return func(text string, least int) {
		t.Helper()
		testenv.Eventually(t, fmt.Sprintf("the app has had %s %d times", text, least), func() bool { return times(app, route, text) >= least })
	}
}

// choosy has a route fail each body with "fussy" in it, until accept is called.
func choosy(app *harness.App, route string) (accept func()) {
	var accepts atomic.Bool
	app.Record(route, func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); !accepts.Load() && strings.Contains(string(body), "fussy") {
			w.WriteHeader(http.StatusInternalServerError)
		}
	})
	return func() { accepts.Store(true) }
}

// testDeliveries checks that a message which the app has not taken outlasts the helper, and the host.
func testDeliveries(t *testing.T, h *harness.Host, app *harness.App, route, componentType string, accept func(), send func(text string)) {
	await := heard(t, app, route)
	send("plain")
	await("plain", 1)
	send("fussy")
	await("fussy", 2)

	again := func(restart func()) {
		restart()
		await("fussy", times(app, route, "fussy")+2)
	}
	again(func() { killHelper(t, h, componentType) })
	again(func() {
		harness.WantEqual(t, h.Stop(), 0)
		h.Restart()
	})
	accept()
	send("later")
	await("later", 1)
}

// publishUntilHeard is for a subscription that may not have begun, for which these brokers keep nothing.
func publishUntilHeard(t *testing.T, h *harness.Host, app *harness.App, text string) {
	testenv.Eventually(t, "the app has had "+text, func() bool {
		h.Post(harness.PublishPath+"orders", strconv.Quote(text))
		time.Sleep(100 * time.Millisecond) // only to publish few
		return times(app, "/orders", `"data":"`+text+`"`) > 0
	})
}

func subscribe(t *testing.T, document string, env ...string) (h *harness.Host, app *harness.App, accept func()) {
	app = harness.Subscriber(t, `[{"pubsubname":"pubsub","topic":"orders","route":"/orders"}]`)
	accept = choosy(app, "/orders")
	h = harness.ServeApp(t, app, append(env, "--resources-path", harness.Resources(t, document))...)
	publishUntilHeard(t, h, app, "hello")
	return h, app, accept
}

func testBroker(t *testing.T, componentType, document string, env ...string) {
	h, app, accept := subscribe(t, document, env...)
	testDeliveries(t, h, app, "/orders", componentType, accept, func(text string) { insist(t, h, harness.PublishPath+"orders", strconv.Quote(text)) })
}

func testQueue(t *testing.T, componentType, document string, env ...string) {
	app := harness.NewApp(t)
	accept := choosy(app, "POST /inbox")
	h := harness.ServeApp(t, app, append(env, "--resources-path", harness.Resources(t, document))...)
	h.Get("/v1.0/metadata").Want(200, `["INPUT_BINDING","OUTPUT_BINDING"]`)
	testDeliveries(t, h, app, "POST /inbox", componentType, accept, func(text string) {
		insist(t, h, "/v1.0/bindings/inbox", `{"operation":"create","data":{"text":"`+text+`"}}`)
	})
}
