package outages

import (
	"strconv"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

// onTappedRedis runs a test with the state on a Redis behind a tap: once with all else there too, and once alone.
func onTappedRedis(t *testing.T, test func(*testing.T, *testenv.Tap, *harness.Host)) {
	t.Parallel()
	const retries = "\npolicies: {retries: {DefaultComponentOutboundRetryPolicy: {duration: 10ms, maxRetries: 5}}}"
	for name, serve := range map[string]func(*testing.T, string) *harness.Host{
		"a cluster": func(t *testing.T, address string) *harness.Host {
			return serveTally(t, harness.NewCluster(t, "redis://"+address).Args()...)
		},
		"a cluster with a retry policy": func(t *testing.T, address string) *harness.Host {
			return serveTally(t, harness.NewCluster(t, "redis://"+address).Args("--resources-path", harness.ResiliencyFolder(t, retries))...)
		},
		"state apart": func(t *testing.T, address string) *harness.Host {
			return serveTally(t, "--resources-path", harness.ResiliencyFolder(t, retries, stateOn(address)))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			tap := testenv.NewTap(t, testenv.Redis(t).Addr)
			h := serve(t, tap.Addr)
			h.Invoke("tally", "add", "").Want(200) // so that Redis has the script
			test(t, tap, h)
		})
	}
}

// commitOf is what only a commit that writes the value holds.
func commitOf(value string) string {
	return "state\r\n$1\r\n0\r\n$" + strconv.Itoa(len(value)) + "\r\n" + value + "\r\n"
}

func TestACallWhoseCommitIsUnheardOrLateTakesEffectOnce(t *testing.T) {
	onTappedRedis(t, func(t *testing.T, tap *testenv.Tap, h *harness.Host) {
		lost := tap.LoseReply(commitOf("unheard"))
		h.Invoke("tally", "plan", "unheard").Want(200)
		<-lost
		harness.AwaitHistory(t, h, "job", "Completed")

		arrive := tap.Delay(commitOf("late"))
		h.Invoke("tally", "plan", "late").Want(200)
		harness.AwaitHistory(t, h, "job", "Completed Completed")
		h.Post(harness.StatePath, `[{"key":"planned","value":"newer"}]`).Want(204)
		arrive()
		h.Get(harness.StatePath + "/planned").WantBody(`"newer"`)
		h.Get("/v1.0/jobs/job").Want(500, "not found")
		h.Get(harness.StatePath + "/jobs").WantBody("2")
	})
}

func TestAnEventHasOneOutcomeWhateverBecomesOfItsCommit(t *testing.T) {
	onTappedRedis(t, func(t *testing.T, tap *testenv.Tap, h *harness.Host) {
		handle := func(count string) {
			h.Post(harness.PublishPath+"entries", `1`).Want(204)
			h.Await(harness.StatePath+"/entries", count)
			harness.AwaitNoLag(t, h)
		}
		lost := tap.LoseReply(commitOf("1"))
		handle("1")
		<-lost
		arrive := tap.Delay(commitOf("2"))
		handle("2")
		arrive()
		h.Get(harness.StatePath + "/entries").WantBody("2")
		wantNothingGivenUp(t, h, "entries")
	})
}

func TestASaveThatAPolicyResendsIsNotRefusedForItsOwnETag(t *testing.T) {
	t.Parallel()
	tap := testenv.NewTap(t, testenv.Redis(t).Addr)
	h := harness.Serve(t, "--resources-path", harness.ResiliencyFolder(t, "\npolicies: {retries: {DefaultRetryPolicy: {duration: 10ms}}}", stateOn(tap.Addr)))
	h.Post(harness.StatePath, `[{"key":"k","value":1}]`).Want(204)
	lost := tap.LoseReply(commitOf("2"))
	h.Post(harness.StatePath, `[{"key":"k","value":2,"etag":"1"}]`).Want(204)
	<-lost
	harness.WantEqual(t, h.Get(harness.StatePath+"/k").WantBody("2").Header.Get("ETag"), "2")
}
