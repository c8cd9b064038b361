package handlers

import (
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestAppsShareOneMemoryBudget(t *testing.T) {
	t.Parallel()
	var arrived atomic.Int32
	release, outside := make(chan struct{}), harness.NewApp(t)
	outside.HandleFunc("/", func(_ http.ResponseWriter, r *http.Request) {
		arrived.Add(1)
		select {
		case <-release:
		case <-r.Context().Done():
		}
	})
	h := harness.Serve(t, "--memory-budget", "40Mi")
	h.Deploy(harness.UnrulyGuest, "--deadline", "1m")
	h.Deploy(harness.ProbeGuest, "--deadline", "2m", "--allow-http", "127.0.0.1:"+outside.Port)
	h.Invoke("unruly", "hog", "").Want(500, "ERR_GUEST_MEMORY", "budget is 40 MiB")

	// These calls wait for the few instances that fit, and those leave another app no room to grow.
	var all sync.WaitGroup
	for range 30 {
		all.Go(func() { h.Invoke("probe", "run", fmt.Sprintf(`[["fetch",%q]]`, outside.URL)).Want(200) })
	}
	testenv.Eventually(t, "two calls are running", func() bool { return arrived.Load() >= 2 })
	h.Invoke("unruly", "hog", "").Want(429, "memory budget of 40 MiB")
	if running := arrived.Load(); running > 15 {
		t.Errorf("%d calls ran at once", running)
	}
	close(release)
	all.Wait()
	h.Invoke("unruly", "echo", "alive").WantBody("alive")
}
