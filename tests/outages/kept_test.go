package outages

import (
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

// aloneAndInACluster runs a test on the embedded store and on a cluster's Redis.
func aloneAndInACluster(t *testing.T, test func(t *testing.T, flags ...string)) {
	t.Parallel()
	t.Run("embedded", func(t *testing.T) {
		t.Parallel()
		test(t)
	})
	t.Run("cluster", func(t *testing.T) {
		t.Parallel()
		test(t, harness.NewRedisCluster(t).Args()...)
	})
}

type failedRun struct{ ID, Name, ActorID, Error string }

func awaitFailed(t *testing.T, h *harness.Host, count int) (runs []failedRun) {
	t.Helper()
	testenv.Eventually(t, "the failed runs are listed", func() bool {
		runs = harness.Decode[[]failedRun](t, h.CLI("jobs", "failed", "--json"))
		return len(runs) == count
	})
	return runs
}

func TestWorkThatRunsOutOfAttemptsIsKeptAndCanBeRunAgain(t *testing.T) {
	aloneAndInACluster(t, func(t *testing.T, flags ...string) {
		h := serveTally(t, flags...)
		for i, data := range []string{"1", "2"} {
			h.Post("/v1.0/jobs/fragile", `{"dueTime":"1ms","data":`+data+`,`+noRetries+`}`).Want(204)
			awaitFailed(t, h, i+1)
		}
		h.Post("/v1.0/actors/Clock/a/reminders/fragile", `{"dueTime":"1ms",`+noRetries+`}`).Want(204)
		h.Post("/v1.0/jobs/fragile", `{"dueTime":"1h","data":3}`).Want(204) // the name is the app's again
		runs := awaitFailed(t, h, 3)
		harness.WantEqual(t, runs[2].Name+" "+runs[2].ActorID, "fragile a")
		harness.Contains(t, h.CLI("jobs", "failed"), runs[0].ID, "not mended yet", "actor Clock/a")

		h.Stop()
		h.Restart()
		h.CLI("jobs", "discard", runs[1].ID)
		h.CLI("jobs", "retry", runs[0].ID)
		harness.WantEqual(t, awaitFailed(t, h, 2)[1].ID, runs[0].ID)
		h.Post(harness.StatePath, `[{"key":"mended","value":true}]`).Want(204)
		harness.Contains(t, h.CLI("jobs", "retry", "--all"), "retried: 2")
		h.Await(harness.StatePath+"/job-1", "1")
		h.Await(harness.StatePath+"/fragile-reminders", "1")
		h.Get(harness.StatePath + "/job-2").Want(204)
		h.Get("/v1.0/jobs/fragile").Want(200, "1h")
		if output, err := h.TryCLI("jobs", "retry", runs[0].ID); err == nil || !strings.Contains(output, "no failed run") {
			t.Errorf("a run was retried twice: %s", output)
		}
	})
}

func TestReplayedDeadLettersOfOneEventAreNotDuplicates(t *testing.T) {
	aloneAndInACluster(t, func(t *testing.T, flags ...string) {
		h := serveTally(t, flags...)
		h.Deploy(tallyGuest, "--app-id", "other")
		h.Post(harness.PublishPath+"doomed", `1`).Want(204)
		// Each of two apps fails the event, and then each of the two letters.
		testenv.Eventually(t, "all have failed", func() bool { return deadLetters(t, h, "doomed.failed") == 4 })
		h.Post(harness.StatePath, `[{"key":"mended","value":true}]`).Want(204)
		h.CLI("pubsub", "replay", "doomed.failed.failed")
		harness.AwaitNoLag(t, h)
		h.Get(harness.StatePath + "/letters").WantBody("2")
	})
}

func TestTwoTenantsCannotBothTakeAJobsName(t *testing.T) {
	t.Parallel()
	var arrived atomic.Int32
	var both sync.WaitGroup
	both.Add(2)
	peer := harness.NewApp(t)
	peer.HandleFunc("/gate", func(http.ResponseWriter, *http.Request) {
		if arrived.Add(1) <= 2 {
			both.Done()
			both.Wait()
		}
	})
	h := harness.Serve(t, "--app-id", "peer", "--app-port", peer.Port)
	h.Deploy(tallyGuest)
	for _, tenant := range []string{"acme", "bolt"} {
		h.Post(harness.PublishPath+"claims?metadata.cloudevent.schema="+tenant, `1`).Want(204)
	}
	harness.AwaitNoLag(t, h)
	harness.Contains(t, h.CLI("pubsub", "dead-letters", "claims.failed"), "is not tenant")
}

func TestCallersThatAddNewKeysAllGetThrough(t *testing.T) {
	aloneAndInACluster(t, func(t *testing.T, flags ...string) {
		h := serveTally(t, flags...)
		var callers sync.WaitGroup
		for range 16 {
			callers.Go(func() {
				for range 30 {
					if reply := h.Invoke("tally", "add", ""); reply.Status != 200 {
						t.Errorf("got %d %s", reply.Status, reply.Body)
					}
				}
			})
		}
		callers.Wait()
		h.Get(harness.StatePath + "/added").WantBody("480")
	})
}
