package handlers

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestAnUnrulyGuestIsStoppedAndOthersCarryOn(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t, "--app-id", "unruly")
	h.Deploy(harness.UnrulyGuest, "--deadline", "500ms")
	for _, method := range []string{"spin", "sleep"} {
		h.Invoke("unruly", method, "").Want(504, "ERR_GUEST_TIMEOUT", "deadline")
		h.Invoke("unruly", "echo", "alive").WantBody("alive")
	}
	h.AwaitOutput("main.spin")

	h.Deploy(harness.UnrulyGuest, "--memory", "32Mi", "--max-body", "1Mi", "--max-writes", "1Mi", "--deadline", "1m")
	h.Invoke("unruly", "hog", "").Want(500, "ERR_GUEST_MEMORY", "memory")
	h.Invoke("unruly", "trap", "").Want(500, "ERR_GUEST_TRAP", "unruly guest gives up")
	h.AwaitOutput("main.trap")
	h.Get("/v1.0/state/statestore/dirty").Want(204)

	h.Invoke("unruly", "echo", strings.Repeat("x", 1<<20+1)).Want(413, "limit")
	h.Invoke("unruly", "flood/state", "").Want(500, "buffered writes")
	h.Get("/v1.0/state/statestore/flood-0").Want(204)
	h.Invoke("unruly", "flood/log", "").Want(200)
	h.AwaitOutput("over its log limit")
	if lines := strings.Count(h.Output(), "source=stdout"); lines == 0 || lines > 5000 {
		t.Errorf("%d of 10,000 lines were logged", lines)
	}
	h.Invoke("unruly", "echo", "alive").WantBody("alive")
}

func TestCallsQueueUpToABoundAndThenGet429(t *testing.T) {
	t.Parallel()
	release, outside := make(chan struct{}), harness.NewApp(t)
	outside.HandleFunc("/", func(_ http.ResponseWriter, r *http.Request) {
		select {
		case <-release:
		case <-r.Context().Done():
		}
	})
	h := harness.Serve(t)
	h.Deploy(harness.ProbeGuest, "--concurrency", "2", "--queue", "98", "--deadline", "2m", "--allow-http", "127.0.0.1:"+outside.Port)

	var served, refused atomic.Int32
	var all sync.WaitGroup
	for range 2000 {
		all.Go(func() {
			switch reply := h.Invoke("probe", "run", fmt.Sprintf(`[["fetch",%q]]`, outside.URL)); reply.Status {
			case http.StatusOK:
				served.Add(1)
			case http.StatusTooManyRequests:
				refused.Add(1)
			default:
				t.Errorf("got %d %s", reply.Status, reply.Body)
			}
		})
	}
	testenv.Eventually(t, "all but 100 are refused", func() bool { return refused.Load() >= 1900 || t.Failed() })
	close(release)
	all.Wait()
	if served.Load() != 100 {
		t.Errorf("%d calls were served, want 100", served.Load())
	}
}

func TestOutboundHTTPNeedsAGrantAtEveryHop(t *testing.T) {
	t.Parallel()
	granted, other := harness.NewApp(t), harness.NewApp(t)
	other.Answer("/", "private")
	granted.Answer("/open", "public")
	granted.Handle("/inside", http.RedirectHandler("/open", http.StatusFound))
	granted.Handle("/away", http.RedirectHandler(other.URL, http.StatusFound))
	endpoint := fmt.Sprintf("apiVersion: dapr.io/v1alpha1\nkind: HTTPEndpoint\nmetadata: {name: elsewhere}\nspec: {baseUrl: %q}\n", other.URL)
	h := harness.Serve(t, "--resources-path", harness.Resources(t, endpoint))
	h.Deploy(harness.ProbeGuest, "--allow-http", "127.0.0.1:"+granted.Port)

	got := harness.Steps(t, h.API, "probe", fmt.Sprintf(`[["fetch","%[1]s/inside"],["fetch","%[1]s/away"],["fetch","%[2]s"],["invoke","%[2]s","/"],["invoke","elsewhere","/"]]`,
		granted.URL, other.URL))
	if got[0] != "200 public" {
		t.Errorf("a granted redirect gave %q", got[0])
	}
	for _, refusal := range got[1:] {
		harness.Contains(t, refusal, "error 4", "--allow-http 127.0.0.1:"+other.Port)
	}
	if calls := other.Calls("/"); len(calls) > 0 {
		t.Errorf("a host without a grant was reached: %v", calls)
	}
}

func TestGuestsCallEachOtherUpToADepth(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	h.Deploy(harness.ProbeGuest)
	h.Deploy(harness.ProbeGuest, "--app-id", "other")
	h.Invoke("probe", "recurse/other", "").Want(508, "nested more than 16 deep")

	const trace = "4bf92f3577b34da6a3ce929d0e0e4736"
	reply := h.Post("/v1.0/invoke/probe/method/run", `[["invoke","other","/inspect"]]`, "traceparent", "00-"+trace+"-00f067aa0ba902b7-01")
	seen := harness.Decode[[]string](t, reply.Body)[0]
	harness.Contains(t, seen, `"Caller":"probe"`, trace)
	harness.Contains(t, reply.Header.Get("traceparent"), trace)
	if strings.Contains(seen, "forged") {
		t.Errorf("a guest forged its identity: %s", seen)
	}
}

func TestAFreshInstanceKeepsNothing(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	h.Deploy(harness.ProbeGuest)
	h.Deploy(harness.ProbeGuest, "--app-id", "fresh", "--fresh-instance")
	for _, warm := range []string{"1", "2"} {
		h.Invoke("probe", "calls", "").WantBody(warm)
		h.Invoke("fresh", "calls", "").WantBody("1")
	}
}
