package typescript

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func node(t *testing.T, dir, script string, args ...string) string {
	t.Helper()
	harness.WriteFile(t, filepath.Join(dir, script), testdata(t, script))
	cmd := exec.Command(testenv.Program(t, "node"), append([]string{"--no-warnings", script}, args...)...)
	cmd.Dir = dir
	return harness.Run(t, cmd)
}

// sameAsNode makes calls to a deployed project and to the same under the fake host, and returns the real replies.
func sameAsNode(t *testing.T, h *harness.Host, dir, server string, calls ...string) (all string) {
	t.Helper()
	fake := harness.Decode[[]string](t, node(t, dir, "fake.js", append([]string{server}, calls...)...))
	for i, call := range calls {
		method, path, _ := strings.Cut(call, " ")
		reply := h.Do(method, "/v1.0/invoke/"+filepath.Base(dir)+"/method"+path, "")
		got, want := strings.Split(fmt.Sprint(reply.Status, " ", reply.Body), "\n"), strings.Split(fake[i], "\n")
		if len(got) != len(want) {
			t.Fatalf("%s gives %q, and in Node.js %q", call, got, want)
		}
		for line := range got {
			if got[line] != want[line] {
				t.Errorf("%s:\n on a host %s\nin Node.js %s", call, got[line], want[line])
			}
		}
		all += reply.Body
	}
	return all
}

const adminsRead = `apiVersion: api.cerbos.dev/v1
resourcePolicy: {version: default, resource: Book, rules: [{actions: [read], effect: EFFECT_ALLOW, roles: [admin]}]}
`

// These share a host, which compiles the engine once.
func TestThePlatform(t *testing.T) {
	t.Parallel()
	server, keys := harness.NewApp(t), t.TempDir()
	for _, path := range []string{"/hook", "/later", "/bound"} {
		server.Answer(path, "heard")
	}
	secrets := filepath.Join(harness.Files(t, map[string]string{"s.json": `{"token":"s3cret","other":"x"}`}), "s.json")
	h := harness.Serve(t, "--policies", harness.Files(t, map[string]string{"books.yaml": adminsRead}), "--resources-path", harness.Resources(t,
		harness.Component("keys", "crypto.dapr.localstorage", "path", keys),
		harness.Component("secrets", "secretstores.local.file", "secretsFile", secrets),
		harness.Component("hook", "bindings.http", "url", server.URL),
		harness.Component("ticker", "bindings.cron", "schedule", "@every 1s")+"scopes: [blocks]\n",
		harness.Component("configstore", "configuration.berth")))

	t.Run("has the web's classes as Node.js has them", func(t *testing.T) {
		dir := build(t, "web")
		h.CLI("deploy", moduleIn(dir))
		harness.Contains(t, sameAsNode(t, h, dir, server.URL, "GET /"), "xn--exmple-cua.com", "depth: 1000")
	})

	t.Run("has each building block, as the fake host has", func(t *testing.T) {
		dir := build(t, "blocks")
		h.CLI("crypto", "keygen", "cards", "--keys", keys)
		h.CLI("crypto", "keygen", "signer", "--keys", keys, "--type", "ed25519")
		h.CLI("configuration", "set", "colour", "red")
		h.CLI("deploy", moduleIn(dir), "--var", "SERVER="+server.URL, "--allow-http", server.URL, "--allow-binding", "hook",
			"--allow-secret", "secrets/token", "--allow-key", "keys/cards,keys/signer")
		stored := func(key, value string) {
			testenv.Eventually(t, key+" is "+value, func() bool {
				output, _ := h.TryCLI("state", "get", key, "--app-id", "blocks")
				return strings.Contains(output, value)
			})
		}
		stored("colour", "red")
		stored("ticked", "ticker")

		harness.Contains(t, sameAsNode(t, h, dir, server.URL, "POST /first", "POST /second",
			"GET /r/new", "GET /r/a%2Fb", "PUT /r/1", "GET /r/1/2", "POST /files/1/a/b", "GET /tree/", "GET /tree/leaf"),
			`actors: [[1],400,[1,2],409]`, `keys: ["encrypted","sealed","refused",32,[true,false]`, `gatekeeper: [true,false`,
			`locks: [["LockedError","LockLostError"],true]`, `"s3cret"`, `fetch: [200,"heard","TypeError"]`, `bindings: ["heard"`)
		harness.WantEqual(t, server.AwaitCalls("/later", 1)[0].Body, "after")
		harness.WantEqual(t, server.AwaitCalls("/bound", 1)[0].Body, "bound")
		stored("nag", "c1")
	})

	t.Run("runs Hono and zod", func(t *testing.T) {
		h.CLI("deploy", moduleIn(build(t, "hono")))
		const base, order = "/v1.0/invoke/hono/method", `{"item":"tea","quantity":2,"email":"a@example.com","site":"https://example.com"}`
		post := func(path, body string) harness.Reply {
			return h.Do("POST", base+path, body, "Content-Type", "application/json")
		}

		created := post("/orders/1", order).Want(201, `{"id":"1","caller":"berth"}`)
		harness.WantEqual(t, created.Header.Get("Access-Control-Allow-Origin")+created.Header.Get("X-Content-Type-Options"), "*nosniff")
		h.Get(base+"/orders/1", "If-None-Match", h.Get(base+"/orders/1").WantBody(order).Header.Get("ETag")).Want(304)
		post("/orders/2", `{"item":"","quantity":1.5,"email":"x","site":"y"}`).Want(400, "Invalid email address", "Invalid URL", "expected int")
		post("/orders/2", `{`).Want(400, "Malformed JSON")
		post("/orders/2", strings.Repeat(" ", 2000)+order).Want(413)
		post("/orders/2?then=rollback", order).Want(201)
		post("/orders/2?then=throw", order).Want(500)
		h.AwaitOutput(placeOf(t, "hono", "hono"))
		h.Get(base+"/orders/2").Want(404, "no such order")

		const form = "--b\r\nContent-Disposition: form-data; name=\"note\"\r\n\r\nhé\r\n" +
			"--b\r\nContent-Disposition: form-data; name=\"file\"; filename=\"a.txt\"\r\n\r\ntext\r\n--b--\r\n"
		h.Do("POST", base+"/upload", form, "Content-Type", "multipart/form-data; boundary=b").WantBody("hé a.txt text")
		signedIn := h.Get(base + "/signin").Want(200)
		cookie, _, _ := strings.Cut(signedIn.Header.Get("Set-Cookie"), ";")
		h.Get(base+"/me", "Authorization", "Bearer "+signedIn.Body, "Cookie", cookie).WantBody(`[{"sub":"ann"},"ann"]`)
		h.Get(base+"/me", "Authorization", "Bearer "+signedIn.Body+"x").Want(401)
		h.Get(base + "/stream").WantBody("one two")

		h.Get(base+"/later?a=b", "X-Forwarded-Host", "shop.example.com", "X-Forwarded-Proto", "https").WantBody("https://shop.example.com/later?a=b")
		h.Get(base + "/orders/later").WantBody("1")
		h.Get(base+"/later", "X-Forwarded-Host", "x/orders/1?").WantBody("http://localhost/later")
	})
}

func TestTheFakeHost(t *testing.T) {
	t.Parallel()
	dir := filepath.Dir(harness.ConformanceGuest(t, "typescript"))
	harness.Contains(t, node(t, dir, "fakehost.test.js"), "pass 4", "fail 0")
}

func TestSQL(t *testing.T) {
	t.Parallel()
	module, server := moduleIn(build(t, "tables")), testenv.Postgres(t)
	h := harness.NewCluster(t, server.URL()).Serve()
	h.CLI("deploy", module, "--allow-sql", "statestore", "--deadline", "1m")
	h.Invoke("tables", "fill", "").WantBody(`[1,1,"HostError conflict"]`)
	h.Invoke("tables", "read", "").WantBody(`[[{"id":"1152921504606846977","cover":"AP8=","added":"1970-01-01T00:00:00Z"}],{"id":2},null]`)
	harness.Contains(t, node(t, filepath.Dir(module), "fake.js", "http://unused", "GET /read"), `[{\"arguments\":[{\"owner\":{\"eq\":\"ann\"}}]}]`)
}
