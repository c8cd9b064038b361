package actors

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestAnHTTPAppHostsActors(t *testing.T) {
	t.Parallel()
	app, _ := harness.ActorApp(t, `{"entities":["Cart"]}`)
	var h *harness.Host
	ready := make(chan struct{})
	app.Record("PUT /actors/Cart/{id}/method/add", func(w http.ResponseWriter, r *http.Request) {
		<-ready
		state := "/v1.0/actors/Cart/" + r.PathValue("id") + "/state"
		count, _ := strconv.Atoi(h.Get(state + "/items").Body)
		if saved := h.Post(state, fmt.Sprintf(`[{"operation":"upsert","request":{"key":"items","value":%d}}]`, count+1)); saved.Status != 204 {
			t.Errorf("saving state: %s", saved.Body)
		}
		fmt.Fprint(w, count+1)
	})
	app.HandleFunc("PUT /actors/Cart/{id}/method/refuse", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("X-DaprErrorResponseHeader", "")
		fmt.Fprint(w, "sold out")
	})
	app.HandleFunc("PUT /actors/Cart/{id}/method/crash", func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "oops", http.StatusTeapot) })
	redis := testenv.Redis(t)
	store := harness.Component("actors", "state.redis", "redisHost", redis.Addr, "actorStateStore", "true", "keyPrefix", "name")
	h = harness.Sidecar(t, "--app-id", "shop", "--app-port", app.Port, "--resources-path", harness.Files(t, map[string]string{"s.yaml": store}))
	close(ready)
	client := harness.Sidecar(t, "--app-id", "client")
	h.AwaitReady()

	// Without one turn at a time, these unguarded increments would lose some.
	var calls sync.WaitGroup
	for i := range 40 {
		calls.Go(func() { []*harness.Host{h, client}[i%2].Post("/v1.0/actors/Cart/a/method/add", "") })
	}
	calls.Wait()
	client.Get("/v1.0/actors/Cart/a/method/add?q=1", "X-Note", "kept").WantBody("41")
	if last := app.Calls("PUT /actors/Cart/{id}/method/add")[40]; last.URI != "/actors/Cart/a/method/add?q=1" || last.Header.Get("X-Note") != "kept" {
		t.Errorf("the app got %+v", last)
	}
	if stored := redis.Client.HGet(t.Context(), "shop||Cart||a||items", "data").Val(); stored != "41" {
		t.Errorf("Dapr's key holds %q", stored)
	}
	h.Get("/v1.0/metadata").Want(200, `"activeActors":[{"type":"Cart","count":1}]`)

	if reply := client.Post("/v1.0/actors/Cart/a/method/refuse", "").WantBody("sold out"); reply.Header["X-Daprerrorresponseheader"] == nil {
		t.Error("the actor's own error lost its header")
	}
	client.Post("/v1.0/actors/Cart/a/method/crash", "").Want(500, "ERR_ACTOR_INVOKE_METHOD", "(418) oops")
	h.Post("/v1.0/actors/Cart/a/method/nothing", "").Want(500, "ERR_ACTOR_INVOKE_METHOD", "method not found")
	h.Post("/v1.0/actors/Cart/a%7C/method/add", "").Want(400)
	h.Post("/v1.0/actors/Cart/asleep/state", `[]`).Want(400, "ERR_ACTOR_INSTANCE_MISSING")
	client.Post("/v1.0/actors/Cart/a/state", `[]`).Want(400, "ERR_ACTOR_INSTANCE_MISSING")
	client.Post("/v1.0/actors/Cart/a/reminders/r", `{}`).Want(403, "ERR_ACTOR_REMINDER_NON_HOSTED")

	h.Post("/v1.0/actors/Cart/a/timers/t", `{"dueTime":"0s","period":"R2/PT0.01S","callback":"tick","data":[1]}`).Want(204)
	if body := app.AwaitCalls(harness.TimerRoute, 2)[1].Body; body != `{"callback":"tick","data":[1],"dueTime":"0s","period":"R2/PT0.01S"}` {
		t.Errorf("the timer brought %s", body)
	}
	const reminder = "/v1.0/actors/Cart/a/reminders/r"
	h.Post(reminder, `{"period":"soon"}`).Want(400, "ERR_ACTOR_REMINDER_CREATE")
	h.Post(reminder, `{"dueTime":"1h","period":"PT90S","ttl":"P1D","data":{"n":1}}`).Want(204)
	h.Post(reminder, `{"overwrite":false}`).Want(409, "ERR_ACTOR_REMINDER_ALREADY_EXISTS")
	h.Get(reminder).WantBody(`{"actorID":"a","actorType":"Cart","data":{"n":1},"dueTime":"1h","period":"@every 1m30s","ttl":"P1D"}`)
	h.Do("DELETE", reminder, "").Want(204)
	h.Get(reminder).Want(404, "ERR_ACTOR_REMINDER_NOT_FOUND")

	h.Post(reminder, `{"dueTime":"1s","period":"R2/PT0.01S","data":"x"}`).Want(204)
	if code := h.Stop(); code != 0 || len(app.Calls(harness.DeactivateRoute)) != 1 {
		t.Fatalf("exit code %d after %d deactivations", code, len(app.Calls(harness.DeactivateRoute)))
	}
	h.Restart()
	if body := app.AwaitCalls(harness.ReminderRoute, 2)[1].Body; body != `{"data":"x","dueTime":"","period":""}` {
		t.Errorf("the reminder brought %s", body)
	}
	harness.Sidecar(t, "--app-id", "shop", "--app-port", app.Port).AwaitOutput("another sidecar hosts this actor type")
}

func TestReentrancyAndIdleness(t *testing.T) {
	t.Parallel()
	app, _ := harness.ActorApp(t, `{"entities":["Deep","Brief"],"reentrancy":{"enabled":true,"maxStackDepth":3},
		"entitiesConfig":[{"entities":["Brief"],"actorIdleTimeout":"50ms"}]}`)
	var h atomic.Pointer[harness.Host]
	app.HandleFunc("PUT /actors/{type}/{id}/method/descend", func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if len(body) > 0 {
			const id = "Dapr-Reentrancy-Id"
			fmt.Fprint(w, "down ", h.Load().Post("/v1.0"+r.URL.Path, string(body[1:]), id, r.Header.Get(id)).Body)
		}
	})
	h.Store(harness.Serve(t, "--app-id", "app", "--app-port", app.Port))
	h.Load().AwaitReady()
	h.Load().Post("/v1.0/actors/Deep/1/method/descend", "..").WantBody("down down ")
	h.Load().Post("/v1.0/actors/Deep/1/method/descend", "...").Want(200, "ERR_ACTOR_STACK_DEPTH")
	h.Load().Post("/v1.0/actors/Brief/1/method/descend", "").Want(200)
	if uri := app.AwaitCalls(harness.DeactivateRoute, 1)[0].URI; uri != "/actors/Brief/1" {
		t.Errorf("%s was deactivated", uri)
	}
}

func TestWasmActors(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t, "--app-id", "planner")
	h.Deploy(harness.PlannerGuest)
	h.Deploy(harness.CounterGuest)

	var counts sync.Map
	var calls sync.WaitGroup
	for range 100 {
		calls.Go(func() {
			reply := h.Post("/v1.0/actors/Counter/a/method/incr", "")
			if _, twice := counts.LoadOrStore(reply.Body, true); twice || reply.Status != 200 {
				t.Errorf("got %d %s", reply.Status, reply.Body)
			}
		})
	}
	calls.Wait()
	h.Post("/v1.0/actors/Counter/b/method/incr", "").WantBody("1")
	h.Post("/v1.0/actors/Counter/b/method/decr", "").Want(500, "method not found")
	h.Get("/v1.0/actors/Counter/a/state/count").Want(204) // it is counter's, not planner's

	const door = "/v1.0/actors/Door/front"
	h.Post(door+"/method/relay", `{"type":"Counter","id":"a","method":"incr"}`).WantBody("101")
	h.Post(door+"/method/relay", `{"type":"Door","id":"front","method":"relay"}`).Want(500, "not reentrant")
	h.Post(door+"/method/jam", "").Want(500, "ERR_ACTOR_INVOKE_METHOD", "jammed")

	h.Post(door+"/method/ring", `{"period":"10ms"}`).Want(200)
	h.Await(door+"/state/bell", "3")
	h.Await(door+"/state/knock", "3")
	h.Get(door + "/reminders/bell").Want(404)
	h.Get(door + "/state/dirty").Want(204)

	h.Post("/v1.0/actors/Door/back/method/ring", `{"dueTime":"1s","period":"10ms"}`).Want(200)
	h.Kill()
	h.Restart()
	h.Await("/v1.0/actors/Door/back/state/bell", "3")
	h.Get(door + "/state/knock").WantBody("3")
	h.Post("/v1.0/actors/Counter/a/method/incr", "").WantBody("102")
}

func TestRaisingPartitionsThroughAKill(t *testing.T) {
	t.Parallel()
	const reminders = 2000
	app, config := harness.ActorApp(t, `{"entities":["Cart"],"remindersStoragePartitions":2}`)
	h := harness.Serve(t, "--app-id", "app", "--app-port", app.Port)
	h.AwaitReady()
	harness.PostEach(t, h, reminders, "/v1.0/actors/Cart/%d/reminders/r", `{"dueTime":"1h"}`)
	h.Stop()

	config.Store(new(`{"entities":["Cart"],"remindersStoragePartitions":7}`))
	h.Restart()
	h.AwaitReady()
	h.Get("/v1.0/actors/Cart/0/reminders/r").Want(200) // the new count is stored by now
	h.Kill()
	finished := strings.Contains(h.Output(), "redistributed")

	config.Store(new(`{"entities":["Cart"],"remindersStoragePartitions":3}`))
	h.Restart()
	if h.AwaitOutput("can only grow"); !finished {
		h.AwaitOutput("reminders have been redistributed")
	}
	for i := range reminders {
		h.Get(fmt.Sprintf("/v1.0/actors/Cart/%d/reminders/r", i)).Want(200)
	}
	harness.PostEach(t, h, 50, "/v1.0/actors/Cart/%d/reminders/r", `{}`)
	app.AwaitCalls(harness.ReminderRoute, 50)
}

func TestDaprsRemindersAreImportedOnce(t *testing.T) {
	t.Parallel()
	redis := testenv.Redis(t)
	past := time.Now().Add(-time.Minute).Format(time.RFC3339)
	for key, value := range map[string]string{
		"actors||Cart||metadata":         `{"id":"m1","actorRemindersMetadata":{"partitionCount":3}}`,
		"actors||Cart||m1||reminders||1": `[{"actorID":"a","actorType":"Cart","name":"due","data":{"n":1},"dueTime":"1s","registeredTime":"` + past + `"}]`,
		"actors||Cart||m1||reminders||3": `[{"actorID":"b","name":"later","period":"24h","dueTime":"1h"},{"actorID":"b","name":"bad","period":"often"}]`,
		"actors||Cart":                   `[{"actorID":"a","name":"out-of-date","dueTime":"1h"}]`,
		"actors||Plain":                  `[{"actorID":"c","name":"later","dueTime":"1h"}]`,
		"actors||Damaged":                `[{"actorID"`,
	} {
		redis.Client.HSet(t.Context(), key, "data", value, "version", 1)
	}
	app, _ := harness.ActorApp(t, `{"entities":["Cart","Plain","Damaged"]}`)
	store := harness.Component("actors", "state.redis", "redisHost", redis.Addr, "actorStateStore", "true")
	h := harness.Sidecar(t, "--app-id", "shop", "--app-port", app.Port, "--resources-path", harness.Files(t, map[string]string{"s.yaml": store}))

	if call := app.AwaitCalls(harness.ReminderRoute, 1)[0]; call.URI != "/actors/Cart/a/method/remind/due" || !strings.Contains(call.Body, `{"n":1}`) {
		t.Errorf("got %+v", call)
	}
	h.AwaitOutput("name=bad")
	h.AwaitOutput("key actors||Damaged")
	h.Get("/v1.0/actors/Cart/b/reminders/later").Want(200, `"period":"@every 24h0m0s"`)
	h.Get("/v1.0/actors/Cart/a/reminders/out-of-date").Want(404)
	h.Get("/v1.0/actors/Plain/c/reminders/later").Want(200)
	h.Post("/v1.0/actors/Damaged/d/reminders/new", `{"dueTime":"1h"}`).Want(204)

	h.Do("DELETE", "/v1.0/actors/Cart/b/reminders/later", "").Want(204)
	h.Stop()
	h.Restart()
	h.AwaitReady()
	h.Get("/v1.0/actors/Cart/b/reminders/later").Want(404)
}

func TestAReplicaThatIsSlowToStopCanStillSaveItsActors(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	var stopping sync.WaitGroup
	var saved atomic.Int32
	for _, saves := range []int{0, 50} {
		app, port := harness.NewApp(t), testenv.FreePort(t)
		app.Answer("GET /dapr/config", `{"entities":["Cart"]}`)
		app.Answer("PUT /actors/Cart/{id}/method/open", "")
		stopping.Add(1)
		app.HandleFunc(harness.DeactivateRoute, func(_ http.ResponseWriter, r *http.Request) {
			stopping.Done()
			stopping.Wait()
			for range saves {
				if harness.NewAPI(t, port).Post("/v1.0"+r.URL.Path+"/state", `[{"operation":"upsert","request":{"key":"k","value":1}}]`).Status == 204 {
					saved.Add(1)
				}
			}
		})
		harness.JoinHost(t, h, "--app-id", "shop", "--app-port", app.Port, "--dapr-http-port", strconv.Itoa(port))
		harness.NewAPI(t, port).AwaitReady()
	}
	h.Post("/v1.0/actors/Cart/a/method/open", "").Want(200)
	h.Post("/v1.0/actors/Cart/b/method/open", "").Want(200)
	if h.Stop(); saved.Load() != 50 {
		t.Errorf("%d of 50 saves were taken", saved.Load())
	}
}
