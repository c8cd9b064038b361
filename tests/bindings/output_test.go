package bindings

import (
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

const (
	courier  = "tests/guests/courier"
	hookPath = "/v1.0/bindings/hook"
)

// webhook returns a server for a binding named hook, and that binding's document.
func webhook(t *testing.T, options ...string) (*harness.App, string) {
	server := harness.NewApp(t)
	server.Answer("/base/", "thanks")
	return server, harness.Component("hook", "bindings.http", append(options, "url", server.URL+"/base/")...)
}

func TestHTTPOutput(t *testing.T) {
	t.Parallel()
	server, hook := webhook(t, "securityToken", "sesame", "securityTokenHeader", "X-Token", "maxResponseBodySize", "1Ki")
	elsewhere := harness.NewApp(t)
	elsewhere.Answer("/", "moved")
	server.Handle("/base/moved", http.RedirectHandler(elsewhere.URL, http.StatusFound))
	server.Answer("/base/long", strings.Repeat("x", 2000))
	server.HandleFunc("/base/teapot", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusTeapot) })
	gone := harness.Component("gone", "bindings.http", "url", fmt.Sprintf("http://127.0.0.1:%d/secret-path", testenv.FreePort(t)))
	h := harness.Serve(t, "--app-id", "app", "--resources-path", harness.Resources(t, hook, gone,
		harness.Component("keyed", "bindings.http", "url", server.URL+"/base?key=k"),
		harness.Component("theirs", "bindings.http", "url", server.URL)+"scopes: [other]\n"))

	const trace = "0af7651916cd43dd8448eb211c80319c"
	reply := h.Post(hookPath, `{"operation":"create","data":{"a": 12345678901234567890},"metadata":{"path":"/x?y=1","X-Mine":"1","other":2}}`,
		"traceparent", "00-"+trace+"-b7ad6b7169203331-01").WantBody("thanks")
	harness.WantEqual(t, reply.Header.Get("metadata.statusCode"), "200")
	call := server.Calls("/base/")[0]
	harness.WantEqual(t, []string{call.Method, call.URI, call.Body, call.Header.Get("X-Mine"), call.Header.Get("Other"), call.Header.Get("X-Token")},
		[]string{"POST", "/base/x?y=1", `{"a":12345678901234567890}`, "1", "", "sesame"})
	harness.Contains(t, call.Header.Get("Traceparent"), trace)

	get := func(metadata string) harness.Reply {
		return h.Post(hookPath, `{"operation":"get","metadata":{`+metadata+`}}`)
	}
	failed := get(`"path":"teapot"`).Want(500, "ERR_INVOKE_OUTPUT_BINDING", "received status code 418")
	harness.WantEqual(t, failed.Header.Get("metadata.statusCode"), "418")
	get(`"path":"teapot","errorIfNot2XX":"false"`).Want(200)
	get(`"path":"long"`).Want(500, "maxResponseBodySize")
	get(`"path":"a/%2e%2e/../admin"`).Want(500, "must stay under")
	get(`"X-Bad":"a\r\nb"`).Want(500, "cannot be sent as a header")
	get(`"path":"moved"`).WantBody("moved")
	harness.WantEqual(t, elsewhere.Calls("/")[0].Header.Get("X-Token"), "")

	h.Post("/v1.0/bindings/keyed", `{"operation":"get","metadata":{"path":"now?y=1"}}`).Want(200)
	harness.WantEqual(t, server.Calls("/base/")[1].URI, "/base/now?key=k&y=1")

	h.Post(hookPath, `{}`).Want(500, "operation field is missing")
	h.Post(hookPath, `[`).Want(400, "ERR_MALFORMED_REQUEST")
	h.Post(hookPath, `{"operation":"fly"}`).Want(500, "does not support operation fly")
	h.Post("/v1.0/bindings/theirs", `{"operation":"get"}`).Want(500, "couldn't find output binding theirs")
	if body := h.Post("/v1.0/bindings/gone", `{"operation":"get"}`).Want(500, "refused").Body; strings.Contains(body, "secret-path") {
		t.Errorf("the error has the URL: %s", body)
	}

	client, header := h.GRPC(), metadata.MD{}
	answer := harness.Try(client.InvokeBinding(harness.Bounded(t), &pb.InvokeBindingRequest{Name: "hook", Operation: "put", Data: []byte{0, 255}})).Must(t)
	harness.WantEqual(t, []string{string(answer.GetData()), answer.GetMetadata()["statusCode"], server.Calls("/base/")[2].Body}, []string{"thanks", "200", "\x00\xff"})
	_, err := client.InvokeBinding(harness.Bounded(t), &pb.InvokeBindingRequest{Name: "hook", Operation: "get", Metadata: map[string]string{"path": "teapot"}}, grpc.Header(&header))
	harness.WantCode(t, err, codes.Internal, "418")
	harness.WantEqual(t, header.Get("metadata.statuscode"), []string{"418"})

	h.Get("/v1.0/metadata").Want(200, `"type":"bindings.http","version":"v1","capabilities":["OUTPUT_BINDING"]`)
	harness.AwaitMetrics(t, h, `dapr_component_output_binding_count{app_id="app",component="hook",namespace="",operation="put",success="true"} 1`)
}

func TestHTTPOutputTrustsItsOwnAuthority(t *testing.T) {
	t.Parallel()
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "private") }))
	defer server.Close()
	root := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}))
	h := harness.Serve(t, "--resources-path", harness.Resources(t,
		harness.Component("hook", "bindings.http", "url", server.URL, "MTLSRootCA", root),
		harness.Component("file", "bindings.http", "url", server.URL, "mtlsRootCA", harness.Files(t, map[string]string{"ca.pem": "\ufeff" + root})+"/ca.pem"),
		harness.Component("plain", "bindings.http", "url", server.URL)))
	h.Post(hookPath, `{"operation":"get"}`).WantBody("private")
	h.Post("/v1.0/bindings/file", `{"operation":"get"}`).WantBody("private")
	h.Post("/v1.0/bindings/plain", `{"operation":"get"}`).Want(500, "certificate")
}

// failsFirst has a route fail its first calls.
func failsFirst(server *harness.App, route string, failures int32) {
	var calls atomic.Int32
	server.Record(route, func(w http.ResponseWriter, _ *http.Request) {
		if calls.Add(1) <= failures {
			w.WriteHeader(http.StatusInternalServerError)
		}
	})
}

func TestOutputsAreUnderResiliencyAndTheGatekeeper(t *testing.T) {
	t.Parallel()
	server, hook := webhook(t)
	failsFirst(server, "/base/flaky", 2)
	resources := harness.ResiliencyFolder(t, "\npolicies: {retries: {DefaultBindingComponentOutboundRetryPolicy: {policy: constant, duration: 1ms, maxRetries: 2}}}",
		hook, harness.Component("configstore", "configuration.berth"))
	h := harness.Serve(t, "--resources-path", resources, "--config", harness.ConfigWith(t, "{gatekeeper: {enforce: [bindings, configuration]}}"))
	h.Post(hookPath, `{"operation":"get"}`).Want(403, "does not allow")
	h.CLI("policy", "put", harness.Files(t, map[string]string{"rules.yaml": `
apiVersion: api.cerbos.dev/v1
resourcePolicy:
  resource: binding
  version: default
  rules:
    - {actions: [get], effect: EFFECT_ALLOW, roles: [app], condition: {match: {expr: "R.id == 'hook' && R.attr.type == 'bindings.http'"}}}
---
apiVersion: api.cerbos.dev/v1
resourcePolicy:
  resource: configuration
  version: default
  rules:
    - {actions: [get], effect: EFFECT_ALLOW, roles: [app], condition: {match: {expr: "R.id == 'open' && R.attr.store == 'configstore'"}}}
`})+"/rules.yaml")
	h.Post(hookPath, `{"operation":"get","metadata":{"path":"flaky"}}`).Want(200)
	harness.WantCalls(t, server, "/base/flaky", 3)
	h.Post(hookPath, `{"operation":"delete"}`).Want(403)
	harness.WantCalls(t, server, "/base/", 0)

	h.Get(configPath + "?key=open").Want(204)
	h.Get(configPath + "?key=open&key=shut").Want(403)
	h.Get(configPath).Want(403)
}

func TestAGuestNeedsAGrantForAnOutput(t *testing.T) {
	t.Parallel()
	server, hook := webhook(t)
	failsFirst(server, "/base/flaky", 2)
	h := harness.Serve(t, "--resources-path", harness.Resources(t, hook))
	h.Deploy(courier)
	h.Invoke("courier", "now/hook/get", "").Want(400, "code 4", "--allow-binding hook")
	h.Invoke("courier", "later/hook/post", "").Want(400, "code 4")

	h.Deploy(courier, "--allow-binding", "hook/post,absent")
	h.Invoke("courier", "now/hook/delete", "").Want(400, "code 4")
	h.Invoke("courier", "now/absent/get", "").Want(400, "code 3")
	h.Invoke("courier", "later/absent/get", "").Want(400, "code 3")
	h.Invoke("courier", "now/hook/post", "hello").WantBody("200 thanks")

	h.Invoke("courier", "later/hook/post?path=flaky", "regret").Want(409)
	h.Invoke("courier", "later/hook/post?path=flaky", "meant").Want(200)
	calls := server.AwaitCalls("/base/flaky", 3)
	for _, call := range calls {
		if key := call.Header.Get("Idempotency-Key"); call.Body != "meant" || key == "" || key != calls[0].Header.Get("Idempotency-Key") {
			t.Errorf("an attempt had the body %q and the key %q", call.Body, key)
		}
	}
	harness.WantCalls(t, server, "/base/", 1)
}

func TestBadBindingsAreNamed(t *testing.T) {
	t.Parallel()
	for want, document := range map[string]string{
		"option schedule is required": harness.Component("b", "bindings.cron"),
		"above maximum":               harness.Component("b", "bindings.cron", "schedule", "61 * * * *"),
		"must repeat":                 harness.Component("b", "bindings.cron", "schedule", "2030-01-01T00:00:00Z"),
		"option responseTimeout must": harness.Component("b", "bindings.http", "url", "http://127.0.0.1:1", "responseTimeout", "soon"),
	} {
		harness.Contains(t, harness.RefusedStart(t, "A=", "--resources-path", harness.Resources(t, document)), "resources.yaml:", want)
	}
	// Dapr starts with these.
	h := harness.Serve(t, "--resources-path", harness.Resources(t, cron("a", "direction", "inbound"), harness.Component("b", "bindings.http", "url", "localhost:80")))
	harness.Contains(t, h.Output(), "option direction must be", "option url must be")
}
