package handlers

import (
	"fmt"
	"strconv"
	"sync"
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestAHandlerAnswersCalls(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	h.Deploy(harness.CounterGuest)

	h.Invoke("counter", "echo", "\x00\xff bytes").WantBody("\x00\xff bytes")
	h.Do("PATCH", "/echo", "by header", "dapr-app-id", "counter").WantBody("by header")
	h.Invoke("counter", "incr/a%2Fb", "").WantBody("1")
	h.Invoke("counter", "nothing", "").Want(404)
	h.Invoke("nobody", "echo", "").Want(500, "ERR_DIRECT_INVOKE", "unknown")
	h.Get("/v1.0/nothing").Want(404, "ERR_DIRECT_INVOKE")
	harness.Contains(t, h.CLI("state", "get", "a/b", "--app-id", "counter"), "1")
	harness.Contains(t, h.CLI("invoke", "counter", "incr/a%2Fb"), "2")
}

func TestConcurrentIncrementsAllCount(t *testing.T) { harness.OnEachBackend(t, concurrentIncrements) }

func concurrentIncrements(t *testing.T, flags ...string) {
	h := harness.Serve(t, append(flags, "--app-id", "counter")...)
	h.Deploy(harness.CounterGuest)

	const calls = 1000
	var answers sync.Map
	var all sync.WaitGroup
	for range calls {
		all.Go(func() {
			reply := h.Invoke("counter", "incr/n", "")
			if _, twice := answers.LoadOrStore(reply.Body, true); reply.Status != 200 || twice {
				t.Errorf("got %d %s", reply.Status, reply.Body)
			}
		})
	}
	all.Wait()
	h.Get("/v1.0/state/statestore/n").WantBody(strconv.Itoa(calls))
}

func TestADuplicateEventHasNoSecondEffect(t *testing.T) { harness.OnEachBackend(t, duplicateEvents) }

func duplicateEvents(t *testing.T, flags ...string) {
	h := harness.Serve(t, append(flags, "--app-id", "counter", "--wasm", harness.Guest(t, harness.CounterGuest))...)
	publish := func(source string, id int) {
		event := fmt.Sprintf(`{"specversion":"1.0","type":"tick","source":%q,"id":"%d"}`, source, id)
		h.Do("POST", "/v1.0/publish/pubsub/ticks", event, "Content-Type", "application/cloudevents+json").Want(204)
	}
	for id := range 50 {
		publish("a", id)
		publish("a", id)
		publish("b", id)
	}
	harness.AwaitNoLag(t, h)
	h.Get("/v1.0/state/statestore/ticks").WantBody("100")

	h.Kill()
	h.Restart()
	publish("a", 7)
	harness.AwaitNoLag(t, h)
	h.Get("/v1.0/state/statestore/ticks").WantBody("100")
}

func TestOrdersFlowThroughTheirSubscribers(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	h.Deploy(harness.OrdersGuest)
	h.Do("PUT", "/v1.0/invoke/orders/method/stock/tea", `{"available":10,"cents":450}`).Want(200)
	var all sync.WaitGroup
	for range 25 {
		all.Go(func() {
			if reply := h.Invoke("orders", "orders", `{"customer":"c1","item":"tea","quantity":1}`); reply.Status != 201 {
				t.Errorf("got %d %s", reply.Status, reply.Body)
			}
		})
	}
	all.Wait()
	h.Await("/v1.0/invoke/orders/method/sales", `{"orders":10,"cents":4500}`)
	h.Get("/v1.0/invoke/orders/method/stock/tea").Want(200, `"available":0`)
	h.AwaitOutput("we do not have 1 of tea")
}

func TestAFailedHandlerLeavesNothing(t *testing.T) { harness.OnEachBackend(t, failedHandler) }

func failedHandler(t *testing.T, flags ...string) {
	h := harness.Serve(t, append(flags, "--app-id", "probe", "--wasm", harness.Guest(t, harness.ProbeGuest))...)
	h.Invoke("probe", "run", `[["set","statestore","a","1"],["publish","pubsub","kept","1"],["fail"]]`).Want(500, "ERR_GUEST_HANDLER", "failed on request")
	got := harness.Steps(t, h.API, "probe", `[["set","statestore","b","2"],["get","statestore","b"],["delete","statestore","b"],["get","statestore","b"],
		["get","statestore","a"],["get","nowhere","a"],["set","statestore","a||b","1"]]`)
	if got[1] != "2" || got[3] != "" || got[4] != "" {
		t.Errorf("a handler must read its own writes, and no failed handler's: %q", got)
	}
	harness.Contains(t, got[5], "error 3", "nowhere")
	harness.Contains(t, got[6], "error 2")
	harness.AwaitNoLag(t, h)
	h.Get("/v1.0/state/statestore/kept").Want(204)
}

func TestOneTaskEventFansOut(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	for _, name := range []string{"tasks", "notifier", "audit"} {
		h.Deploy("guests/examples/" + name)
	}
	h.Do("PUT", "/v1.0/invoke/tasks/method/tasks/7", `{"title":"Paint","assignee":"u1"}`).Want(200)
	h.Do("PUT", "/v1.0/invoke/tasks/method/tasks/7", `{"title":"Paint","assignee":"u1","done":true}`).Want(200)
	h.AwaitOutput("to u1: task.completed")
	harness.AwaitNoLag(t, h)
	entries := harness.Decode[[]struct{ Type string }](t, h.Get("/v1.0/invoke/audit/method/entries").Body)
	if len(entries) != 2 || entries[0].Type != "task.created" || entries[1].Type != "task.completed" {
		t.Errorf("the audit log is %v", entries)
	}
}
