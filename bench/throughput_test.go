package bench

import (
	"net/http"
	"strconv"
	"testing"

	"github.com/berth/berth/bench/internal/workload"
	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func echo(url string, connections int) workload.Load {
	return workload.Load{Method: http.MethodPost, URL: url, Body: []byte(payload), Status: 200, Reply: []byte(payload), Connections: connections}
}

func (s bare) load(connections int) workload.Load {
	return echo("http://127.0.0.1:"+s.httpPort+"/echo", connections)
}

func stateGet(api harness.API) workload.Load {
	api.Post("/v1.0/state/statestore", `[{"key":"k","value":`+payload+`}]`).Want(204)
	// As the store has it: daprd sorts an object's fields.
	stored := api.Get("/v1.0/state/statestore/k").Want(200, `"customer":"c1"`).Body
	return workload.Load{Method: http.MethodGet, URL: api.URL + "/v1.0/state/statestore/k", Status: 200, Reply: []byte(stored), Connections: 16}
}

func publish(api harness.API, topic string, connections int) workload.Load {
	return workload.Load{Method: http.MethodPost, URL: api.URL + "/v1.0/publish/pubsub/" + topic, Body: []byte(payload), Status: 204, Connections: connections}
}

// sidecars puts the same load on berth sidecar and, if it is there, daprd.
func sidecars(b *testing.B, resources string, load func(sidecar) workload.Load, flags ...string) []contender {
	return append([]contender{{name: "berth", Load: load(startSidecar(b, berthSidecar(b), resources, flags...))}},
		againstDaprd(b, resources, load, flags...)...)
}

func againstDaprd(b *testing.B, resources string, load func(sidecar) workload.Load, flags ...string) []contender {
	if daprd() == nil {
		return nil
	}
	return []contender{{name: "daprd", Load: load(startSidecar(b, daprd(), resources, flags...))}}
}

func BenchmarkInvokeWasm(b *testing.B) {
	h := harness.Serve(b)
	h.Deploy(counter)
	compare(b, startBare(b).load(16), contender{name: "berth", Load: echo(h.URL+"/v1.0/invoke/counter/method/echo", 16)})
}

// The same through a guest that brings no runtime of its own.
func BenchmarkInvokeWasmInC(b *testing.B) {
	h := harness.Serve(b)
	h.CLI("deploy", harness.ConformanceGuest(b, "c"), "--app-id", "c")
	compare(b, startBare(b).load(16), contender{name: "berth", Load: echo(h.URL+"/v1.0/invoke/c/method/echo", 16)})
}

func BenchmarkProxyToHTTPApp(b *testing.B) {
	app := startBare(b)
	compare(b, app.load(16), sidecars(b, "", func(s sidecar) workload.Load {
		return echo(s.URL+"/v1.0/invoke/bench/method/echo", 16)
	}, "--app-port", app.httpPort)...)
}

func BenchmarkStateGetEmbedded(b *testing.B) {
	compare(b, startBare(b).load(16), contender{name: "berth", Load: stateGet(harness.Serve(b).API)})
}

func BenchmarkStateGetMemory(b *testing.B) {
	compare(b, startBare(b).load(16), sidecars(b, harness.Component("statestore", "state.in-memory"),
		func(s sidecar) workload.Load { return stateGet(s.API) })...)
}

func BenchmarkStateGetRedis(b *testing.B) {
	// Each has a key of its own, since each stores the value in its own spelling.
	store := harness.Component("statestore", "state.redis", "redisHost", testenv.Redis(b).Addr, "keyPrefix", "{uuid}")
	compare(b, startBare(b).load(16), sidecars(b, store, func(s sidecar) workload.Load { return stateGet(s.API) })...)
}

func BenchmarkPublishRedis(b *testing.B) {
	broker := harness.Component("pubsub", "pubsub.redis", "redisHost", testenv.Redis(b).Addr)
	compare(b, startBare(b).load(16), sidecars(b, broker, func(s sidecar) workload.Load { return publish(s.API, "unread", 16) })...)
}

// daprd has no store of its own, so it runs in memory here, and is not durable.
func BenchmarkDurablePublishEmbedded(b *testing.B) {
	contenders := againstDaprd(b, harness.Component("pubsub", "pubsub.in-memory"), func(s sidecar) workload.Load { return publish(s.API, "unread", 64) })
	compare(b, startBare(b).load(64), append(contenders, contender{name: "berth", Load: publish(harness.Serve(b).API, "unread", 64)})...)
}

// Every event adds to one key, and the clock runs until the last has committed.
func BenchmarkPublishHandleCommit(b *testing.B) {
	h := harness.Serve(b, "--app-id", "counter")
	h.Deploy(counter)
	published := 0
	compare(b, startBare(b).load(64), contender{name: "berth", Load: publish(h.API, "ticks", 64), settle: func(requests int) {
		published += requests
		h.Await("/v1.0/state/statestore/ticks", strconv.Itoa(published))
	}})
}

func BenchmarkGatekeeperCheck(b *testing.B) {
	h := harness.Serve(b, "--policies", harness.Files(b, map[string]string{"books.rego": `package gatekeeper

allow if "admin" in input.principal.roles

allow if {
	input.action in {"read", "update"}
	input.resource.attr.authorId == input.principal.id
}

deny if input.resource.attr.locked
`}))
	const check = `{"principal":{"id":"u1","roles":["user"]},"resources":[{"resource":{"kind":"Book","id":"b1","attr":{"authorId":"u1"}},"actions":["read"]}]}`
	reply := h.Post("/v1.0/gatekeeper/check", check).Want(200, `"allowed":true`).Body
	compare(b, startBare(b).load(16), contender{name: "berth", Load: workload.Load{
		Method: http.MethodPost, URL: h.URL + "/v1.0/gatekeeper/check", Body: []byte(check), Status: 200, Reply: []byte(reply), Connections: 16,
	}})
}
