package pubsub

import (
	"net/http"
	"strconv"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

// joinReplicas seats two copies of each app on the host, and returns them by id.
func joinReplicas(t *testing.T, h *harness.Host, subscriptions string, ids ...string) map[string][]*harness.App {
	replicas := map[string][]*harness.App{}
	for _, id := range ids {
		for range 2 {
			app := harness.Subscriber(t, subscriptions)
			app.Answer("/in", "")
			harness.JoinHost(t, h, "--app-id", id, "--app-port", app.Port)
			replicas[id] = append(replicas[id], app)
		}
	}
	return replicas
}

func wantEvenShares(t *testing.T, replicas map[string][]*harness.App, each int) {
	t.Helper()
	for id, apps := range replicas {
		if a, b := len(apps[0].Calls("/in")), len(apps[1].Calls("/in")); a != each || b != each {
			t.Errorf("the replicas of %s got %d and %d, not %d each", id, a, b, each)
		}
	}
}

func TestReplicasShareCallsThatAlternateBetweenApps(t *testing.T) {
	t.Parallel()
	alternate := func(t *testing.T, h *harness.Host, replicas map[string][]*harness.App) {
		for range 10 {
			h.Invoke("a", "in", "").Want(200)
			h.Invoke("b", "in", "").Want(200)
		}
		wantEvenShares(t, replicas, 5)
	}
	t.Run("on one host", func(t *testing.T) {
		h := harness.Serve(t)
		alternate(t, h, joinReplicas(t, h, "[]", "a", "b"))
	})
	t.Run("behind sidecars", func(t *testing.T) {
		replicas := map[string][]*harness.App{}
		for _, id := range []string{"a", "a", "b", "b"} {
			app := harness.Subscriber(t, "[]")
			app.Answer("/in", "")
			harness.Sidecar(t, "--app-id", id, "--app-port", app.Port).AwaitReady()
			replicas[id] = append(replicas[id], app)
		}
		alternate(t, harness.Sidecar(t, "--app-id", "caller"), replicas)
	})
}

func TestReplicasShareEventsThatComeOneAtATime(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	replicas := joinReplicas(t, h, `[{"pubsubname":"pubsub","topic":"t","route":"/in"}]`, "a")
	for sent := 1; sent <= 20; sent++ {
		h.Post(harness.PublishPath+"t", "1").Want(204)
		testenv.Eventually(t, "the event arrives", func() bool {
			return len(replicas["a"][0].Calls("/in"))+len(replicas["a"][1].Calls("/in")) == sent
		})
	}
	wantEvenShares(t, replicas, 10)
}

func TestAReplicaThatHasStoppedGetsNoCalls(t *testing.T) {
	t.Parallel()
	h, app := harness.Serve(t), harness.Subscriber(t, "[]")
	app.Answer("/in", "")
	harness.JoinHost(t, h, "--app-id", "a", "--app-port", app.Port)

	// The other entry keeps this run, and so the replica's seat, after the replica has gone.
	gone := harness.Subscriber(t, "[]")
	gone.Record("/in", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusGone) })
	port := testenv.FreePort(t)
	dir := harness.Files(t, map[string]string{"dapr.yaml": `
version: 1
apps:
  - {appID: a, appDirPath: ., appPort: ` + gone.Port + `, daprHTTPPort: ` + strconv.Itoa(port) + `, daprdLogDestination: console}
  - {appID: other, appDirPath: ., command: [sleep, "600"]}
`})
	run := harness.JoinHost(t, h, "-f", dir)
	harness.NewAPI(t, port).Post("/v1.0/shutdown", "").Want(204)
	run.AwaitOutput("a has stopped")
	for range 4 {
		h.Invoke("a", "in", "").Want(200)
	}
}
