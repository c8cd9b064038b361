package jobs

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestJobsAPI(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t, "TZ=Asia/Tokyo")
	const job = `{"schedule":"@daily","due_time":"1h","ttl":"P1D","repeats":2,"data":{"n":9007199254740993},"failurePolicy":{"constant":{"interval":"1.5s","max_retries":2}}}`
	h.Post("/v1.0/jobs/Report", job).Want(204)
	h.Get("/v1.0/jobs/Report").WantBody(`{"name":"Report","schedule":"@daily","dueTime":"1h","ttl":"P1D","repeats":2,` +
		`"data":{"@type":"type.googleapis.com/google.protobuf.Value","value":{"n":9007199254740993}},"failurePolicy":{"constant":{"interval":"1.5s","maxRetries":2}}}`)
	h.Get("/v1.0/jobs/report").Want(500, "DAPR_SCHEDULER_GET_JOB", "not found")

	h.Post("/v1.0/jobs/Report", job).Want(409, "DAPR_SCHEDULER_SCHEDULE_JOB")
	h.Post("/v1.0-alpha1/jobs/Report", `{"schedule":"1h","overwrite":false}`).Want(409)
	h.Post("/v1.0/jobs/Report", `{"schedule":"2h","overwrite":true}`).Want(204)
	h.Post("/v1.0-alpha1/jobs/Report", `{"schedule":"0 0 9 1 JAN *"}`).Want(204)
	harness.Contains(t, h.CLI("jobs", "schedule", "west", "2099-01-01T09:00:00-05:00"), "2099-01-01T09:00:00-05:00")
	harness.Contains(t, h.CLI("jobs", "list"), "Report", "Scheduled", "-01-01T09:00:00+09:00", "2099-01-01T09:00:00-05:00")

	for body, want := range map[string]string{
		`{}`:                                      "DAPR_SCHEDULER_SCHEDULE_EMPTY",
		`{"name":"bad","dueTime":"1s"}`:           "DAPR_SCHEDULER_JOB_NAME",
		`{"schedule":"* * * * *"}`:                "five fields",
		`{"schedule":"@every 0s"}`:                "more than zero",
		`{"schedule":"0 0 0 31 4 *"}`:             "never comes",
		`{"dueTime":"1s","ttl":"1h"}`:             "ttl needs a schedule",
		`{"schedule":"1s","repeats":0}`:           "at least 1",
		`{"schedule":"1s","failurePolicy":{}}`:    "failurePolicy",
		`{"dueTime":"1s","missedRunPolicy":"no"}`: "once, skip or all",
	} {
		h.Post("/v1.0/jobs/bad", body).Want(400, want)
	}
	h.Post("/v1.0/jobs/a%2Fb", job).Want(400, "slashes")

	harness.PostEach(t, h, 300, "/v1.0/jobs/many-%d", `{"dueTime":"1h"}`)
	if listed := harness.Decode[[]harness.Attempt](t, h.CLI("jobs", "list", "many-", "--json")); len(listed) != 300 {
		t.Fatalf("listed %d jobs of 300", len(listed))
	}
	h.Do("DELETE", "/v1.0/jobs", "").Want(400)
	h.Do("DELETE", "/v1.0/jobs?prefix=many-1", "").Want(204)
	harness.Contains(t, h.CLI("jobs", "delete", "--prefix", "many-"), "189")
	h.CLI("jobs", "delete", "west")
	h.Do("DELETE", "/v1.0/jobs/Report", "").Want(204)
	h.Get("/v1.0/jobs").WantBody(`{"jobs":[]}`)
}

func TestAnHTTPAppGetsItsJobs(t *testing.T) {
	t.Parallel()
	app := harness.NewApp(t)
	app.Answer("POST /job/{name}", "")
	app.Record("POST /job/flaky", func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Berth-Job-Attempt") == "1" {
			http.Error(w, strings.Repeat("long ", 2000), http.StatusServiceUnavailable)
		}
	})
	app.Record("POST /job/missing", http.NotFound)
	app.Record("POST /job/slow", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	h := harness.Sidecar(t, "--app-id", "app", "--app-port", app.Port)
	const due = "2020-01-01T00:00:00+05:30"
	h.Post("/v1.0/jobs/a%20b", `{"schedule":"@every 50ms","dueTime":"`+due+`","ttl":"P100Y","repeats":2,"data":{"n": 9007199254740993}}`).Want(204)
	calls := app.AwaitCalls("POST /job/{name}", 2)
	if calls[0].URI != "/job/a%20b" || calls[0].Body != `{"n": 9007199254740993}` {
		t.Errorf("got %s %s", calls[0].URI, calls[0].Body)
	}
	for name, want := range map[string]string{
		"Schedule": "@every 50ms", "Repeats": "2", "Due-Time": due, "Scheduled-At": due, "Ttl": "P100Y", "Attempt": "1",
	} {
		if got := calls[0].Header.Get("Berth-Job-" + name); got != want {
			t.Errorf("%s is %q, want %q", name, got, want)
		}
	}

	config := harness.Files(t, map[string]string{"config.yaml": "apiVersion: dapr.io/v1alpha1\nkind: Configuration\nmetadata: {name: c}\nspec:\n  features: [{name: JobDetailsInBody, enabled: true}]\n"})
	h = harness.Serve(t, "--app-id", "app", "--app-port", app.Port, "--config", filepath.Join(config, "config.yaml"))
	h.CLI("jobs", "schedule", "flaky", "--due-time", "0s", "--retry-interval", "10ms", "--data", `{"to":"ann"}`)
	history := harness.AwaitHistory(t, h, "flaky", "Completed Failed")
	calls = app.Calls("POST /job/flaky")
	if id := history[0].RunID; len(history[1].Error) != 4000 || calls[0].Header.Get("Berth-Job-Run-Id") != id || calls[1].Header.Get("Berth-Job-Run-Id") != id {
		t.Errorf("got %+v after %+v", history, calls)
	}
	harness.Contains(t, calls[1].Body, `"name":"flaky"`, `"dueTime":"0s"`, `"attempt":2`, `"data":{"to":"ann"}`)

	h.CLI("jobs", "schedule", "missing", "--due-time", "0s", "--retries", "1", "--retry-interval", "10ms")
	harness.Contains(t, harness.AwaitHistory(t, h, "missing", "Failed Failed")[0].Error, "no handler")

	h.CLI("jobs", "schedule", "slow", "@yearly")
	h.CLI("jobs", "run", "slow")
	app.AwaitCalls("POST /job/slow", 1)
	harness.AwaitHistory(t, h, "slow", "Running")
	h.CLI("jobs", "cancel", "slow")
	harness.AwaitHistory(t, h, "slow", "Scheduled Cancelled")
}

func TestAWasmJobIsATransaction(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t, "--app-id", "planner")
	h.Deploy(harness.PlannerGuest, "--deadline", "10m")

	h.Invoke("planner", "schedule?in=1h&fail", "record-undone").Want(500)
	h.Get("/v1.0/jobs/record-undone").Want(500, "not found")
	h.Invoke("planner", "schedule?in=1h", "record-kept").Want(200)
	h.Invoke("planner", "schedule?in=1h", "record-kept").Want(400, "code 5")
	h.Invoke("planner", "schedule?in=0s", "chain").Want(200)
	harness.AwaitHistory(t, h, "chain", "Completed Completed Completed")
	h.Get("/v1.0/state/statestore/chain").WantBody("3")

	const drop = `{"dueTime":"0s","failurePolicy":{"drop":{}}}`
	for job, reason := range map[string]string{"fail": "out of paper", "unheard-of": "no handler"} {
		h.Post("/v1.0/jobs/"+job, drop).Want(204)
		harness.Contains(t, harness.AwaitHistory(t, h, job, "Failed")[0].Error, reason)
	}
	h.Post("/v1.0/jobs/slow", drop).Want(204)
	harness.AwaitHistory(t, h, "slow", "Running")
	h.CLI("jobs", "cancel", "slow")
	harness.AwaitHistory(t, h, "slow", "Cancelled")
	h.Get("/v1.0/state/statestore/dirty").Want(204)

	h.Deploy(harness.CounterGuest)
	h.CLI("jobs", "schedule", "anything", "10ms", "--repeats", "3", "--app-id", "counter")
	testenv.Eventually(t, "counter has counted its jobs", func() bool {
		count, _ := h.TryCLI("state", "get", "jobs", "--app-id", "counter")
		return count == "3\n"
	})
}

func TestTenantsAreKeptApart(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t, "--app-id", "planner")
	h.Deploy(harness.PlannerGuest)
	const due = "2020-01-01T00:00:00-03:00"
	schedule := func(name, dueTime, data string) {
		h.Post("/v1.0/jobs/"+name, `{"dueTime":"`+dueTime+`","failurePolicy":{"drop":{}},"data":`+data+`}`).Want(204)
	}
	state := func(key, tenant string) string { return "/v1.0/state/statestore/" + key + "?metadata.tenant=" + tenant }

	schedule("record-plain", due, `{"data":1,"schema":"acme"}`)
	h.Await(state("record-plain", ""), `["","{\"data\":1,\"schema\":\"acme\"}","","`+due+`"]`)
	schedule("record-wrapped", due, `{"type":"invoice","data":[1],"schema":"acme"}`)
	h.Await(state("record-wrapped", "acme"), `["invoice","[1]","acme","`+due+`"]`)
	h.Get(state("record-wrapped", "")).Want(204)
	h.Get(state("record-wrapped", "other")).Want(204)

	// What a tenant's handler publishes and schedules is that tenant's too.
	schedule("record-other", "1h", `{"type":"t","data":0,"schema":"other"}`)
	schedule("notify", "0s", `{"type":"t","data":0,"schema":"acme"}`)
	h.Await(state("notice", "acme"), `"acme"`)
	h.Get(state("visible", "acme")).WantBody("1")
	harness.AwaitHistory(t, h, "record-later", "Completed")
	h.Get(state("record-later", "acme")).Want(200)

	schedule("trespass", "0s", `{"type":"t","data":0,"schema":"acme"}`)
	harness.Contains(t, harness.AwaitHistory(t, h, "trespass", "Failed")[0].Error, `cannot name tenant "other"`, "record-other is not")

	h.Post("/v1.0/publish/pubsub/notices?metadata.cloudevent.schema=attr", `1`).Want(204)
	h.Post("/v1.0/publish/pubsub/notices", `{"type":"t","data":1,"schema":"a||b"}`).Want(204)
	h.Await(state("notice", "attr"), `"attr"`)
	h.Await(state("notice", "a%7C%7Cb"), `"a||b"`)
	h.Get(state("notice", "")).Want(204)
}

// killAtRandom kills and restarts the host at five random points of its progress, and waits until no job is left.
func killAtRandom(t *testing.T, h *harness.Host, jobs int, progress func() int) {
	random := rand.New(rand.NewPCG(5, uint64(jobs)))
	for kill := range 5 {
		at := (kill*jobs + random.IntN(jobs)) / 6
		testenv.Eventually(t, fmt.Sprint(at, " jobs have run"), func() bool { return progress() >= at })
		h.Kill()
		h.Restart()
	}
	h.Await("/v1.0/jobs", `{"jobs":[]}`)
}

func TestKilledHostRunsEachWasmJobExactlyOnce(t *testing.T) {
	t.Parallel()
	run := func(t *testing.T, jobs int, flags ...string) {
		h := harness.Serve(t, append(flags, "--app-id", "planner")...)
		harness.PostEach(t, h, jobs, "/v1.0/jobs/tally-%d", `{"dueTime":"0s"}`)
		h.Deploy(harness.PlannerGuest)
		killAtRandom(t, h, jobs, func() int {
			tally, _ := strconv.Atoi(h.Get("/v1.0/state/statestore/tally").Body)
			return tally
		})
		h.Get("/v1.0/state/statestore/tally").WantBody(strconv.Itoa(jobs))
		h.Get("/v1.0/state/statestore/repeated").Want(204)
	}
	t.Run("state beside the jobs", func(t *testing.T) {
		t.Parallel()
		run(t, 10_000)
	})
	t.Run("state in Redis", func(t *testing.T) {
		t.Parallel()
		store := harness.Component("statestore", "state.redis", "redisHost", testenv.Redis(t).Addr)
		run(t, 1000, "--resources-path", harness.Files(t, map[string]string{"store.yaml": store}))
	})
}

func TestKilledHostDeliversEachHTTPJobAtLeastOnce(t *testing.T) {
	t.Parallel()
	const jobs = 10_000
	var mu sync.Mutex
	runIDs, registered := map[string]string{}, make(chan struct{})
	app := harness.NewApp(t)
	app.HandleFunc("POST /job/{name}", func(_ http.ResponseWriter, r *http.Request) {
		select {
		case <-registered:
		case <-t.Context().Done():
		}
		mu.Lock()
		defer mu.Unlock()
		name, id := r.PathValue("name"), r.Header.Get("Berth-Job-Run-Id")
		if earlier := runIDs[name]; earlier != "" && earlier != id {
			t.Errorf("job %s came as run %s and then as %s", name, earlier, id)
		}
		runIDs[name] = id
	})
	arrived := func() int {
		mu.Lock()
		defer mu.Unlock()
		return len(runIDs)
	}
	h := harness.Serve(t, "--app-id", "app", "--app-port", app.Port)
	harness.PostEach(t, h, jobs, "/v1.0/jobs/job-%d", `{"dueTime":"0s"}`)
	close(registered)
	if killAtRandom(t, h, jobs, arrived); arrived() != jobs {
		t.Fatalf("%d jobs of %d arrived", arrived(), jobs)
	}
}

func TestPoliciesApplyToJobsAndActors(t *testing.T) {
	t.Parallel()
	app, _ := harness.ActorApp(t, `{"entities":["Cart"]}`)
	app.Record("POST /job/hang", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	const flaky = "PUT /actors/Cart/1/method/flaky"
	app.Record(flaky, func(w http.ResponseWriter, _ *http.Request) {
		if len(app.Calls(flaky)) < 3 {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	})
	dir := harness.Files(t, map[string]string{
		"resources/resiliency.yaml": `apiVersion: dapr.io/v1alpha1
kind: Resiliency
metadata: {name: r}
spec:
  policies:
    timeouts: {brief: 500ms}
    retries: {again: {policy: constant, duration: 10ms, maxRetries: 5}}
  targets:
    apps: {shop: {timeout: brief, retry: again}}
    actors: {Cart: {retry: again}}
`,
		"config.yaml": "apiVersion: dapr.io/v1alpha1\nkind: Configuration\nmetadata: {name: c}\nspec:\n  gatekeeper: {enforce: [tenant]}\n",
		"policies/tenants.rego": `package gatekeeper

allow if { input.resource.kind == "tenant"; input.resource.id == "acme" }
`,
	})
	h := harness.Serve(t, "--app-id", "shop", "--app-port", app.Port, "--resources-path", filepath.Join(dir, "resources"),
		"--config", filepath.Join(dir, "config.yaml"), "--policies", filepath.Join(dir, "policies"))
	h.AwaitReady()
	h.Post("/v1.0/actors/Cart/1/method/flaky", "").Want(200)

	const envelope = `{"type":"t","data":1,"schema":%q}`
	job := `{"dueTime":"0s","failurePolicy":{"drop":{}},"data":` + envelope + `}`
	h.Post("/v1.0/jobs/hang", fmt.Sprintf(job, "other")).Want(403, "tenant other")
	h.Post("/v1.0/publish/pubsub/t", fmt.Sprintf(envelope, "other")).Want(403, "tenant other")
	h.Post("/v1.0/publish/pubsub/t?metadata.rawPayload=true", `{"id":"1","schema":"other"}`).Want(403, "tenant other")
	h.Post("/v1.0/jobs/hang", fmt.Sprintf(job, "acme")).Want(204)
	harness.AwaitHistory(t, h, "hang", "Failed")
	if calls := app.Calls("POST /job/hang"); len(calls) > 1 {
		t.Errorf("a job that is not to be retried came %d times", len(calls))
	}
}
