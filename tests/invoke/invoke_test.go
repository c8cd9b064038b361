package invoke

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestACallPassesThroughUntouched(t *testing.T) {
	t.Parallel()
	app := harness.NewApp(t)
	app.Record("/a/", func(w http.ResponseWriter, _ *http.Request) {
		w.Header()["Set-Cookie"] = []string{"a=1", "b=2"}
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(http.StatusFound)
		fmt.Fprint(w, "moved")
	})
	app.Answer("/open", "open")
	caller, callee := harness.Sidecars(t, app, "APP_API_TOKEN=for-the-app")

	reply := caller.Do("PURGE", "/v1.0/invoke/callee/method/a/b%2Fc/method/d/?x=1&x=%20", "body",
		"X-Many", "1", "X-Many", "2", "dapr-caller-app-id", "forged", "dapr-api-token", "the caller's").Want(302, "moved")
	if got := reply.Header; len(got["Set-Cookie"]) != 2 || got.Get("Location") != "/elsewhere" {
		t.Errorf("the reply's headers are %v", got)
	}
	call := app.Calls("/a/")[0]
	if call.Method != "PURGE" || call.URI != "/a/b%2Fc/method/d/?x=1&x=%20" || call.Body != "body" {
		t.Errorf("the app got %+v", call)
	}
	for name, want := range map[string]string{
		"X-Many": "1,2", "Dapr-Caller-App-Id": "caller", "Dapr-Callee-App-Id": "callee", "Dapr-Caller-Namespace": "default",
		"Dapr-Api-Token": "for-the-app", "X-Forwarded-For": "127.0.0.1", "Berth-Caller": "", "Accept-Encoding": "",
	} {
		if got := strings.Join(call.Header[name], ","); got != want {
			t.Errorf("header %s is %q, want %q", name, got, want)
		}
	}

	caller.Get("/v1.0/invoke/callee.default/method/private%2F..%2Fopen").WantBody("open")
	caller.Get("/open", "Authorization", "Basic ZGFwci1hcHAtaWQ6Y2FsbGVl").WantBody("open")
	caller.Get("/v1.0/invoke/" + app.URL + "/method/open").WantBody("open")
	caller.Get("/v1.0/invoke/callee.other/method/open").Want(500, "unknown")

	app.Close()
	caller.Get("/v1.0/invoke/callee/method/open").Want(500, "ERR_DIRECT_INVOKE", "refused the connection")
	callee.Kill()
	caller.Get("/v1.0/invoke/callee/method/open").Want(500, "ERR_DIRECT_INVOKE", "unknown")
}

func TestBodiesStreamBothWays(t *testing.T) {
	t.Parallel()
	app := harness.NewApp(t)
	app.HandleFunc("/lines", func(w http.ResponseWriter, r *http.Request) {
		control := http.NewResponseController(w)
		_ = control.EnableFullDuplex()
		for lines := bufio.NewScanner(r.Body); control.Flush() == nil && lines.Scan(); {
			fmt.Fprintln(w, strings.ToUpper(lines.Text()))
		}
	})
	app.HandleFunc("/count", func(w http.ResponseWriter, r *http.Request) {
		n, _ := io.Copy(io.Discard, r.Body)
		fmt.Fprint(w, n)
	})
	app.HandleFunc("/cut", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, "half")
		_ = http.NewResponseController(w).Flush()
		panic(http.ErrAbortHandler)
	})
	caller, _ := harness.Sidecars(t, app)

	// Each line is sent only once the one before has been answered.
	body, send := io.Pipe()
	defer send.Close()
	go fmt.Fprintln(send, "one")
	response, err := harness.Client.Post(caller.URL+"/v1.0/invoke/callee/method/lines", "text/plain", body)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	answers := bufio.NewScanner(response.Body)
	for _, want := range []string{"ONE", "NEXT"} {
		if !answers.Scan() || answers.Text() != want {
			t.Fatalf("got %q, %v; want %q", answers.Text(), answers.Err(), want)
		}
		fmt.Fprintln(send, "next")
	}

	caller.Invoke("callee", "count", strings.Repeat("x", 20<<20)).WantBody(strconv.Itoa(20 << 20))
	caller.Invoke("callee", "cut", "").Want(0, "unexpected EOF")
}

func TestAppMaxConcurrency(t *testing.T) {
	t.Parallel()
	app := harness.NewApp(t)
	var inside, most atomic.Int32
	full := make(chan struct{})
	fill := sync.OnceFunc(func() { close(full) })
	app.HandleFunc("/work", func(http.ResponseWriter, *http.Request) {
		defer inside.Add(-1)
		now := inside.Add(1)
		if now >= 2 {
			most.Store(max(most.Load(), now))
			fill()
		}
		<-full
	})
	h := harness.ServeApp(t, app, "--app-max-concurrency", "2")
	var all sync.WaitGroup
	for range 200 {
		all.Go(func() { h.Invoke("app", "work", "") })
	}
	all.Wait()
	if most.Load() != 2 {
		t.Errorf("the app had %d calls at once", most.Load())
	}
}

func TestAnUnhealthyAppGetsNoWork(t *testing.T) {
	t.Parallel()
	app := harness.Subscriber(t, `[{"pubsubname":"pubsub","topic":"t","route":"/in"}]`)
	var sick atomic.Bool
	app.Record("/well", func(w http.ResponseWriter, _ *http.Request) {
		if sick.Load() {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	})
	app.Answer("/in", "")
	h := harness.ServeApp(t, app, "--enable-app-health-check", "--app-health-check-path", "/well",
		"--app-health-probe-interval", "1", "--app-health-threshold", "1", "--app-health-probe-timeout", "60000")

	sick.Store(true)
	h.AwaitOutput("the app is unhealthy")
	h.Invoke("app", "in", "").Want(500, "health checks")
	h.Post(harness.PublishPath+"t", "1").Want(204)
	app.AwaitCalls("/well", len(app.Calls("/well"))+1)
	if calls := app.Calls("/in"); len(calls) > 0 {
		t.Fatalf("an unhealthy app got %v", calls)
	}
	sick.Store(false)
	app.AwaitCalls("/in", 1)
}

func TestHealthWaitsForTheApp(t *testing.T) {
	t.Parallel()
	h := harness.Sidecar(t, "--app-id", "app", "--app-port", strconv.Itoa(testenv.FreePort(t)))
	h.Get("/v1.0/healthz").Want(500, "ERR_HEALTH_NOT_READY")
	h.Get("/v1.0/healthz/outbound").Want(204)
}

func TestAnAppThatIsTooSlowIsSaidToBe(t *testing.T) {
	t.Parallel()
	app := harness.NewApp(t)
	app.Record("/hang", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	h := harness.ServeApp(t, app, "--resources-path", harness.ResiliencyFolder(t, "\npolicies: {timeouts: {short: 50ms}}\ntargets: {apps: {app: {timeout: short}}}"))
	h.Invoke("app", "hang", "").Want(500, "ERR_DIRECT_INVOKE", "the app was too slow to answer")
}
