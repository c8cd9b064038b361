package listing

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestASubscriberThatRunsAgainSendsEachMailOnce(t *testing.T) {
	harness.OnEachBackend(t, func(t *testing.T, flags ...string) {
		const events = 200
		mailer := harness.NewApp(t)
		mailer.Answer("/send", "")
		h := harness.Serve(t, append(flags, "--app-id", "mailer", "--app-port", mailer.Port)...)
		harness.PostEach(t, h, events, harness.PublishPath+"mail?n=%d", `1`)
		h.Deploy(shelfGuest)
		harness.AwaitNoLag(t, h)
		keys := map[string]bool{}
		for _, call := range mailer.AwaitCalls("/send", events) {
			keys[call.Header.Get("Idempotency-Key")] = true
		}
		harness.WantEqual(t, h.Stop(), 0)
		harness.WantEqual(t, len(keys), events)
		harness.WantCalls(t, mailer, "/send", events)
	})
}

func TestARequestIsRetriedUnderOneKeyAndThenKept(t *testing.T) {
	t.Parallel()
	var mended atomic.Bool
	server := harness.NewApp(t)
	server.Record("/hook/secret-path", func(w http.ResponseWriter, _ *http.Request) {
		if !mended.Load() {
			w.WriteHeader(http.StatusBadGateway)
		}
	})
	h := harness.Serve(t)
	hook := fmt.Sprintf(`{"url":"%s/hook/secret-path","retries":2`, server.URL)
	h.Deploy(shelfGuest)
	h.Invoke("shelf", "hook", hook+"}").Want(400, "no grant")
	h.Deploy(shelfGuest, "--allow-http", server.URL)
	h.Invoke("shelf", "hook", hook+`,"fail":true}`).Want(500)
	h.Invoke("shelf", "hook", hook+"}").Want(200)
	testenv.Eventually(t, "the request is given up on", func() bool {
		return strings.Contains(h.CLI("jobs", "failed", "--app-id", "shelf"), "status 502")
	})
	harness.WantCalls(t, server, "/hook/secret-path", 3)
	if strings.Contains(h.Output(), "secret-path") {
		t.Error("the log has the request's path")
	}

	h.Kill()
	h.Restart()
	mended.Store(true)
	h.CLI("jobs", "retry", "--all", "--app-id", "shelf")
	calls := server.AwaitCalls("/hook/secret-path", 4)
	harness.WantEqual(t, calls[3].Body+" "+calls[3].Header.Get("Idempotency-Key"), "hello "+calls[0].Header.Get("Idempotency-Key"))
}
