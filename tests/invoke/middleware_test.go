package invoke

import (
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestWasmMiddleware(t *testing.T) {
	t.Parallel()
	module := harness.Guest(t, "tests/guests/filter")
	for _, c := range []struct{ pipeline, app string }{{"httpPipeline", "http"}, {"appHttpPipeline", "http"}, {"appHttpPipeline", "wasm"}} {
		t.Run(c.pipeline+" before an app of "+c.app, func(t *testing.T) {
			t.Parallel()
			app := harness.NewApp(t)
			app.Record("/echo", func(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body) })
			flags := []string{"--app-port", app.Port}
			if c.app == "wasm" {
				flags = []string{"--wasm", harness.Guest(t, harness.CounterGuest)}
			}
			h := harness.Serve(t, append(flags, "--app-id", "app", "--max-body-size", "64Ki",
				"--config", harness.ConfigWith(t, "{"+c.pipeline+": {handlers: [{name: filter, type: middleware.http.wasm}]}}"),
				"--resources-path", harness.Resources(t, harness.Component("filter", "middleware.http.wasm", "url", "file://"+module, "guestConfig", "given", "timeout", "3s")))...)
			h.AwaitReady()
			const method = "/v1.0/invoke/app/method/"

			h.Post(method+"old", "hello there", "X-Do", "rewrite").Want(201, "7 200 HELLO THERE")
			h.Post(method+"echo", "second", "X-Do", "preface").WantBody("first, second")
			h.Post(method+"echo?a=1", "", "X-Do", "refuse").Want(401, "refused /", "echo?a=1")
			h.Post(method+"echo", "", "X-Do", "late").Want(500, "ERR_MIDDLEWARE", "buffer_response")
			h.Post(method+"old", strings.Repeat("x", 65<<10), "X-Do", "rewrite").Want(413)
			h.Post(method+"echo", "", "X-Do", "spin").Want(500, "ERR_MIDDLEWARE", "3s")
			// What the module does not read is streamed, and so has no limit.
			large := strings.Repeat("x", 100<<10)
			harness.WantEqual(t, h.Post(method+"echo", large).WantBody(large).Header.Get("X-Config"), "given")
		})
	}
}

const httpPolicy = `package http

default allow = false

allow { input.request.path_parts[1] == "healthz" }
allow { input.request.method == "GET"; input.request.query.user[0] == "ann" }
allow = {"status_code": 302, "additional_headers": {"Location": "/login"}} { input.request.headers["X-Role"] == "guest" }
allow = {"allow": true, "additional_headers": {"X-User": "root"}} { input.request.body == "sesame" }
allow = 5 { input.request.method == "DELETE" }
`

func TestAliasAndOPAMiddleware(t *testing.T) {
	t.Parallel()
	app := harness.NewApp(t)
	app.Answer("/user", "hello")
	files := harness.Resources(t,
		harness.Component("alias", "middleware.http.routeralias", "routes", `{"/users/{user:[a-z]+}": "/v1.0/invoke/app/method/user"}`),
		harness.Component("policy", "middleware.http.opa", "rego", httpPolicy, "includedHeaders", "x-role, x-other", "readBody", "true"))
	configuration := harness.ConfigWith(t, `{httpPipeline: {handlers: [{name: alias, type: middleware.http.routeralias}, {name: policy, type: middleware.http.opa}]}}`)
	h := harness.Serve(t, "--app-id", "app", "--app-port", app.Port, "--resources-path", files, "--config", configuration)
	h.AwaitReady()

	h.Get("/users/ann?x=1").WantBody("hello")
	h.Post("/users/bob", "sesame").WantBody("hello")
	calls := app.Calls("/user")
	harness.WantEqual(t, []string{calls[0].URI, calls[1].Body, calls[1].Header.Get("X-User")}, []string{"/user?x=1&user=ann", "sesame", "root"})
	h.Get("/users/bob").Want(403)
	harness.WantEqual(t, h.Get("/users/bob", "X-Role", "guest").Want(302).Header.Get("Location"), "/login")
	harness.WantEqual(t, h.Do("DELETE", "/users/bob", "").Want(403).Header.Get("X-Dapr-Opa-Error"), "true")
	h.Get("/v1.0/healthz/%2e%2e/metadata").Want(400, "segments")

	// Taking a step's component away leaves the step in force.
	harness.WriteFile(t, filepath.Join(files, "resources.yaml"), "")
	h.AwaitOutput("were not reloaded")
	h.Get("/users/bob").Want(403)
	harness.Contains(t, harness.RefusedStart(t, "A=", "--config", configuration), "config.yaml:4", "the pipeline names alias")
	harness.Contains(t, harness.RefusedStart(t, "A=", "--resources-path", harness.Resources(t, harness.Component("policy", "middleware.http.opa", "rego", "package http\nallow if nonsense(1)"))),
		"option rego:2", "nonsense")
}
