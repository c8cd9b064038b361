package observe

import (
	"flag"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/browser"
	"github.com/berth/berth/tests/harness"
)

var screenshots = flag.String("screenshots", "", "save a picture of each page of the dashboard in this `folder`")

// adminPort is a host's admin port, as berth dashboard tells of it.
type adminPort struct {
	harness.API
	dashboard, token string
	authorization    []string
}

func adminOf(t *testing.T, h *harness.Host) adminPort {
	a := adminPort{API: h.API, dashboard: strings.TrimSpace(h.CLI("dashboard", "--no-open"))}
	a.URL, a.token, _ = strings.Cut(a.dashboard, "/#token=")
	a.authorization = []string{"Authorization", "Bearer " + a.token}
	return a
}

func TestTheDashboardOperatesAHost(t *testing.T) {
	t.Parallel()
	b := browser.New(t)
	h := harness.NewCluster(t, "redis://"+testenv.Redis(t).Addr).Serve("--policies", "../../policies/examples/gatekeeper",
		"--resources-path", harness.ResiliencyFolder(t, tripsAtOnce("nobody", "1h")))
	h.Deploy(harness.ProbeGuest)
	admin := adminOf(t, h)
	const markup = `<img src=x onerror=alert(1)>`
	saw := func(page string, texts ...string) {
		t.Helper()
		b.Await(texts...)
		harness.WantEqual(t, b.Eval(`document.querySelectorAll("main img").length`), "0")
		if *screenshots != "" {
			harness.WriteFile(t, filepath.Join(*screenshots, page+".png"), string(b.Screenshot()))
		}
	}

	b.Open(admin.dashboard)
	b.Await("probe wasm running 1")
	harness.WantEqual(t, b.Eval("location.hash + document.cookie"), "#/apps")
	b.Type("app", "counter")
	b.Choose("module", harness.Guest(t, harness.CounterGuest))
	b.Click("Deploy")
	b.Await("counter wasm running 1")
	testenv.Eventually(t, "the charts show calls and errors", func() bool {
		h.Invoke("probe", "run", `[["fail"]]`).Want(500)
		return harness.Matches(`^[1-9][^,]*,[1-9].* [µm]?s,[1-9]`, b.Eval(`[...document.querySelectorAll(".chart strong")].map(e => e.textContent)`))
	})
	saw("apps")
	// Or the calls would count twice in the totals: as they came through the host's port, and as the app handled them.
	if strings.Contains(admin.Get("/berth/v1/activity", admin.authorization...).Want(200).Body, `"berth"`) {
		t.Error("the host's own seat has activity, though no app is in it")
	}

	b.Click("counter")
	b.Await("Versions")
	b.Choose("module", harness.Guest(t, harness.ProbeGuest))
	b.Click("Deploy")
	b.Await("counter is at version 2")
	h.Invoke("counter", "incr/a", "").Want(404)
	b.Click("Roll back")
	saw("app", "counter is at version 1", "Roll forward", "deployed version=1", "Route /incr/{key}", "Actor Counter", "Grants It has none")
	h.Invoke("counter", "incr/a", "").Want(200)

	h.Invoke("counter", "incr/"+url.PathEscape(markup)+"?metadata.tenant=acme", "").Want(200)
	b.Click("State")
	b.Await("Find keys")
	b.Type("tenant", "acme")
	b.Click("List")
	b.Click(markup)
	saw("state", markup+" 1 Keys")

	admin.Post("/berth/v1/apps/counter/api/v1.0/actors/Counter/a/reminders/wake?metadata.tenant=acme", `{"dueTime":"1h","period":"24h"}`, admin.authorization...).Want(204)
	b.Click("Actors")
	b.Click("Counter")
	saw("actors", "a acme wake @every 24h")
	harness.Contains(t, h.CLI("actors", "list", "--app-id", "counter"), "Counter")
	harness.Contains(t, h.CLI("actors", "reminders", "Counter", "a", "--tenant", "acme", "--app-id", "counter"), "wake", "24h")

	h.Post("/v1.0/publish/pubsub/steps", `[["drop"]]`).Want(204)
	b.Click("Subscriptions")
	b.Click("steps.failed")
	saw("subscriptions", "steps pubsub probe probe steps.failed 1 0 0", "dropped on request")
	b.Click("Replay")
	b.Await("Replayed 1")
	harness.AwaitMetrics(t, h, `dapr_component_pubsub_ingress_count{app_id="probe",component="pubsub",namespace="",process_status="drop",status="drop",topic="steps"} 2`)

	admin.Post("/berth/v1/apps/counter/api/v1.0/jobs/"+url.PathEscape(markup), `{"schedule":"@every 24h"}`, admin.authorization...).Want(204)
	b.Click("Jobs")
	b.Click("Run now")
	saw("jobs", markup+" @every 24h", markup+" completed")

	h.Invoke("nobody", "x", "").Want(500)
	b.Click("Breakers")
	saw("breakers", "berth app/nobody /x open")

	b.Click("Traces")
	b.Click("Trace every call for a minute")
	b.Await("Every call is being traced")
	harness.Steps(t, h.API, "probe", `[["invoke","counter","/incr/a"],["publish","pubsub","kept","1"]]`)
	saw("traces", "berth, probe, counter")
	b.Click("POST /v1.0/invoke/probe/method/run")
	saw("trace", "POST /incr/a counter", "event kept probe")

	b.Click("Policies")
	b.Type("kind", "Book")
	b.Type("resourceAttr", `{"authorId": "alice", "status": "archived"}`)
	b.Click("Check")
	saw("policies", "read allow", "authors keep their own", "update deny", "archives do not change", `Filters Action Allowed on read {"Book":`)

	b.Click("Hosts")
	saw("hosts", "this one running", "counter, probe")
}

func TestTheDashboardKeepsOtherSitesOut(t *testing.T) {
	t.Parallel()
	b, h := browser.New(t), harness.Serve(t)
	admin := adminOf(t, h)
	b.Open(admin.URL)
	b.Await("The admin token is needed")
	b.Type("token", admin.token)
	b.Click("Sign in")
	b.Await("No app is running")
	b.Click("Hosts")
	b.Await("This host stands alone")

	// The same tab, which has signed in, goes to another origin.
	other := harness.NewApp(t)
	other.Answer("/", "<!doctype html><p>another site")
	b.Open(other.URL)
	capture := admin.URL + "/berth/v1/traces/capture"
	b.Eval(`fetch("` + capture + `", {method: "POST", mode: "no-cors", credentials: "include"})`)
	admin.Get("/berth/v1/traces", admin.authorization...).Want(200, `"capturing":false`)
	harness.WantEqual(t, b.Eval(`fetch("`+admin.URL+`/").then(() => "read", () => "refused")`), "refused")
	harness.Contains(t, admin.Get("/").Want(200).Header.Get("Content-Security-Policy"), "default-src 'none'", "frame-ancestors 'none'")

	rebound, _ := http.NewRequest(http.MethodGet, admin.URL, nil)
	rebound.Host = "rebound.example"
	response, err := harness.Client.Do(rebound)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	harness.WantEqual(t, response.StatusCode, http.StatusMisdirectedRequest)
}

func TestOutboundHTTPHasASpanWithoutItsPath(t *testing.T) {
	t.Parallel()
	server, h := harness.NewApp(t), harness.Serve(t)
	server.Answer("/secret-path", "")
	h.Deploy(harness.ProbeGuest, "--allow-http", server.URL)
	admin := adminOf(t, h)
	admin.Post("/berth/v1/traces/capture", "", admin.authorization...).Want(200)
	harness.Steps(t, h.API, "probe", `[["fetch","`+server.URL+`/secret-path"]]`)
	var traces string
	testenv.Eventually(t, "the request has a span", func() bool {
		traces = admin.Get("/berth/v1/traces", admin.authorization...).Body
		return strings.Contains(traces, "GET "+strings.TrimPrefix(server.URL, "http://"))
	})
	if strings.Contains(traces, "secret-path") {
		t.Errorf("the path is in %s", traces)
	}
}
