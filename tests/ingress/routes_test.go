package ingress

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestOnlyWhatIsExposedIsServed(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t, open()...)
	web := public(t, h)
	h.Deploy(kiosk, "--app-id", "hidden")
	web.Get("/shop/who").Want(404)
	harness.Contains(t, h.CLI("deploy", harness.Guest(t, kiosk), "--app-id", "kiosk", "--expose", "/shop,/nothing", "--var", "GREETING=any"),
		web.URL+"/shop", "no route is under /nothing")
	h.Deploy(kiosk, "--app-id", "branch", "--expose", "branch.test/", "--var", "GREETING=branch")

	web.Get("/shop/var/X", "Dapr-App-Id", "branch", "X-Forwarded-Host", "branch.test").WantBody("false |any")
	for _, path := range []string{
		"/shopkeeper", "/", "/v1.0/state/statestore/count", "/v1.0/invoke/hidden/method/shop/who", "/v1.0/metadata", "/v1.0/healthz", "/berth/v1/apps", "/metrics",
	} {
		web.Get(path, "Dapr-App-Id", "hidden").Want(404)
	}
	for _, c := range [][3]string{
		{"BRANCH.test.:443", "/shop/var/X", "200 false |branch"}, {"branch.test", "/shopkeeper", "200"}, {"branch.test.example", "/shopkeeper", "404"},
		{"x", "/%73hop/var/X", "200 false |any"}, {"x", "/shop%2Fwho", "404"}, {"x", "//shop/who", "404"},
		{"x", "/shop/../shopkeeper", "400"}, {"x", "/shop/%2e%2E/shopkeeper", "400"}, {"x", "/shop/a%2F..%2F..%2Fshopkeeper", "400"},
		{"x", "/shop/..%5Cshopkeeper", "400"}, {"x", "/shop/..;/shopkeeper", "400"}, {"x", "/shop/%252e%252e/shopkeeper", "400"}, {"x", "/shop/who%00", "400"},
	} {
		if got := verbatim(t, web, "GET", c[0], c[1]); !strings.HasPrefix(got, c[2]) {
			t.Errorf("%s %s: got %s, want %s", c[0], c[1], got, c[2])
		}
	}

	t.Log("an exposure has one owner, also when it would come back with a rollback")
	harness.Contains(t, refusal(t, h, "deploy", harness.Guest(t, kiosk), "--app-id", "hidden", "--expose", "/shop/"), "/shop is already exposed by app kiosk")
	h.Deploy(kiosk)
	web.Get("/shop/who").Want(404)
	h.Deploy(kiosk, "--app-id", "hidden", "--expose", "/shop")
	harness.Contains(t, refusal(t, h, "apps", "rollback", "kiosk"), "already exposed by app hidden")
	h.CLI("apps", "remove", "hidden")
	web.Get("/shop/who").Want(404)
	h.CLI("apps", "rollback", "kiosk")

	t.Log("failures are told to the log, and not to the public")
	for how, status := range map[string]int{"error": 500, "panic": 500, "reply": 502} {
		reply := web.Get("/shop/fail/" + how + "?token=hush").Want(status)
		id := reply.Header.Get("X-Request-Id")
		harness.WantEqual(t, reply.Body, fmt.Sprintf("{\"error\":%q,\"requestId\":%q}\n", http.StatusText(status), id))
		h.AwaitOutput(id)
		if !harness.Matches(id+".*internal: an? "+how, h.Output()) || strings.Contains(h.Output(), "hush") {
			t.Errorf("the log lacks the %s, or has the query:\n%s", how, h.Output())
		}
	}
	web.Get("/shop/fail/refusal").Want(409, "sold out")
}

func TestAnOrdinaryAppKeepsItsCallbacksAndGetsOnlyHeadersOfTheHost(t *testing.T) {
	t.Parallel()
	app := harness.Subscriber(t, `[{"pubsubname":"pubsub","topic":"a","route":"/orders"},
		{"pubsubname":"pubsub","topic":"b","routes":{"rules":[{"match":"event.type == 'x'","path":"events/"}]}}]`)
	app.Answer("/", "reached")
	resources := harness.Resources(t)
	_, web := serveApp(t, app, "--expose", "/", "--resources-path", resources, "--enable-app-health-check", "--app-health-check-path", "/alive")
	for _, path := range []string{
		"/dapr/subscribe", "/dapr/config", "/DAPR/subscribe", "//dapr//subscribe", "/%64apr/config", "/dapr%2Fconfig", "/actors/T/1/method/m", "/actor%C5%BF/T/1",
		"/job/x", "/job;a=b/x", "/healthz", "/alive", "/orders", "/Orders/", "/orders.json", "/orders?x=1", "/orders%3Fx", "/events/x",
	} {
		if got := verbatim(t, web, "POST", "x", path); !strings.HasPrefix(got, "404 {") {
			t.Errorf("%s: got %s", path, got)
		}
	}
	for _, path := range []string{"/", "/jobs", "/orders/7", "/api/dapr/subscribe", "/files/a%2Fb"} {
		web.Get(path).WantBody("reached")
	}
	web.Do("POST", "/a.B/C", "", "Content-Type", "application/vnd.berth.grpc.v1").Want(400)

	app.Answer("/headers", "")
	var forged []string
	for _, name := range []string{
		"Dapr-Api-Token", "Dapr-Caller-App-Id", "Dapr_Caller_App_Id", "Dapr-Reentrancy-Id", "Berth-Principal", "Berth_Principal", "Berth-Tenant", "Berth-Job-Tenant",
		"Berth-Public", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Forwarded-User", "Forwarded", "X-Real-Ip", "X-Original-Url", "X-Request-Id", "Baggage",
	} {
		forged = append(forged, name, "forged")
	}
	web.Post("/headers?metadata.tenant=a", "body", append(forged, "Cookie", "a=b", "Connection", "X-Forwarded-For")...).Want(200)
	call := app.Calls("/headers")[0]
	if seen := fmt.Sprint(call.Header); strings.Contains(seen, "forged") || strings.Contains(seen, "Tenant") {
		t.Errorf("the app got %s", seen)
	}
	harness.Contains(t, fmt.Sprint(call), "body", "Cookie:[a=b]", "X-Forwarded-For:[127.0.0.1]", "X-Forwarded-Proto:[http]", "Berth-Public:[true]")

	t.Log("a route becomes private when a file subscribes it")
	web.Get("/later").WantBody("reached")
	harness.WriteFile(t, resources+"/s.yaml", "apiVersion: dapr.io/v2alpha1\nkind: Subscription\nmetadata: {name: s}\nspec: {pubsubname: pubsub, topic: c, routes: {default: /later}}")
	awaitStatus(t, web, "/later", 404)
}

func TestAnAppIsClosedUntilItHasListedItsSubscriptions(t *testing.T) {
	t.Parallel()
	app := harness.NewApp(t)
	app.Answer("/page", "page")
	app.Record("/dapr/subscribe", func(w http.ResponseWriter, _ *http.Request) {
		if len(app.Calls("/mended")) == 0 {
			w.WriteHeader(http.StatusInternalServerError)
		}
	})
	app.Answer("/mended", "")
	h := harness.ServeApp(t, app, open("--expose", "/")...)
	public(t, h).Get("/page").Want(503)
	h.Invoke("app", "mended", "").Want(200)
	public(t, h).Await("/page", "page")
}

func TestAClusterServesEveryAppOnEveryHost(t *testing.T) {
	t.Parallel()
	c, issuer, app := harness.NewRedisCluster(t, "--cluster-lease", "2s"), newIssuer(t), harness.Subscriber(t, `[{"pubsubname":"pubsub","topic":"a","route":"/app/event"}]`)
	app.Answer("/app/", "ordinary")
	app.HandleFunc("/app/socket", func(w http.ResponseWriter, _ *http.Request) {
		conn, buffered, _ := http.NewResponseController(w).Hijack()
		defer conn.Close()
		fmt.Fprint(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
		_, _ = io.Copy(conn, buffered)
	})
	edge, other := c.Serve(open()...), c.Serve()
	web := public(t, edge)
	c.Sidecar("--app-id", "app", "--app-port", app.Port, "--expose", "/app", "--config", issuer.config(t, "", "tenantClaim: org"))
	other.Deploy(kiosk, "--expose", "/shop", "--static", harness.Files(t, map[string]string{"index.html": "page"}))

	web.Await("/shop/", "page")
	web.Await("/app/x", "ordinary")
	web.Post("/app/event", "{}").Want(404)
	web.Get("/app/x", "Authorization", "Bearer nonsense").Want(401)
	web.Get("/app/x", append(issuer.bearer(t, "ann", "org", "acme"), "Berth-Tenant", "forged")...).WantBody("ordinary")
	calls := app.Calls("/app/")
	harness.Contains(t, fmt.Sprint(calls[len(calls)-1].Header), `Berth-Principal:[{"id":"ann"`, "Berth-Tenant:[acme]", "X-Forwarded-For:[127.0.0.1]")
	harness.Contains(t, refusal(t, other, "deploy", harness.Guest(t, kiosk), "--app-id", "late", "--expose", "/app"), "already exposed by app app")

	socket := dial(t, web)
	fmt.Fprint(socket, "GET /app/socket HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
	replies := bufio.NewReader(socket)
	handshake, err := http.ReadResponse(replies, nil)
	harness.Must(t, err)
	defer handshake.Body.Close()
	harness.WantEqual(t, handshake.StatusCode, http.StatusSwitchingProtocols)
	fmt.Fprint(socket, "echo\n")
	line, _ := replies.ReadString('\n')
	harness.WantEqual(t, line, "echo\n")

	t.Log("a sidecar has no deployments of its own")
	public(t, c.Sidecar(open("--app-id", "front")...)).Await("/shop/", "page")
}

func TestARunFileExposesItsApps(t *testing.T) {
	t.Parallel()
	app, port := harness.NewApp(t), testenv.FreePort(t)
	app.Answer("/", "ordinary")
	dir := harness.Files(t, map[string]string{"dapr.yaml": fmt.Sprintf(`{version: 1, apps: [{appID: app, appDirPath: ., appPort: %s, expose: [/app]},
		{appID: kiosk, appDirPath: ., wasm: %q, expose: [/shop], vars: {GREETING: hi}}]}`, app.Port, harness.Guest(t, kiosk))})
	cmd := harness.Tool(t, dir, "run", "-f", ".", "--data-dir", harness.DataDir(t), "--ingress-port", fmt.Sprint(port), "--ingress-rate", "0", "--ingress-trusted-proxies", "127.0.0.1,10.0.0.0/8")
	cmd.Env = harness.Env(t)
	run, web := harness.Start(t, cmd), harness.NewAPI(t, port)
	defer run.Stop()
	web.Await("/app", "ordinary")
	web.Await("/shop/var/GREETING", "true hi|hi")
	web.Get("/other").Want(404)
}
