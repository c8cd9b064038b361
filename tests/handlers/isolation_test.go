package handlers

import (
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestNoAppReachesAnothersData(t *testing.T) { harness.OnEachBackend(t, appsKeptApart) }

func appsKeptApart(t *testing.T, flags ...string) {
	// The neighbour's id starts with the owner's, and the API ports act as the neighbour.
	h := harness.Serve(t, append(flags, "--app-id", "app2")...)
	h.Deploy(harness.ProbeGuest, "--app-id", "app")
	h.Deploy(harness.ProbeGuest, "--app-id", "app2")
	harness.Steps(t, h.API, "app", `[["set","statestore","k","private"],["lock","lockstore","r","owner"]]`)
	h.CLI("jobs", "schedule", "private", "@every 1h", "--app-id", "app")

	got := harness.Steps(t, h.API, "app2", `[["get","statestore","k"],["get","statestore","app||k"],["get","statestore","../app/k"],
		["set","statestore","k","mine"],["delete","statestore","k"],["unlock","lockstore","r","owner"],["unlock","lockstore","app||r","owner"]]`)
	if strings.Contains(strings.Join(got, " "), "private") || got[5] == "" || got[6] == "" {
		t.Errorf("the neighbour got %q", got)
	}
	if listed := h.Get("/v1.0/jobs").Want(200).Body; strings.Contains(listed, "private") {
		t.Errorf("the neighbour lists %s", listed)
	}
	h.Do("DELETE", "/v1.0/jobs/private", "")
	h.Do("DELETE", "/v1.0/jobs?prefix=p", "").Want(204)

	harness.Contains(t, h.CLI("jobs", "list", "--app-id", "app"), "private")
	if got := harness.Steps(t, h.API, "app", `[["get","statestore","k"],["renew","lockstore","r","owner"]]`); got[0] != "private" || got[1] != "" {
		t.Errorf("the owner is left with %q", got)
	}
}

func TestAnUnrulyAppLeavesTheOthersServing(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	h.Deploy(harness.CounterGuest)
	h.Deploy(harness.UnrulyGuest, "--deadline", "1s", "--memory", "32Mi", "--concurrency", "8", "--max-logs", "1Ki")

	var running atomic.Int32
	var all sync.WaitGroup
	for _, method := range []string{"spin", "spin", "spin", "spin", "hog", "flood/log", "flood/state", "trap"} {
		running.Add(1)
		all.Go(func() {
			defer running.Add(-1)
			if reply := h.Invoke("unruly", method, ""); reply.Status == 0 {
				t.Errorf("%s got no answer: %s", method, reply.Body)
			}
		})
	}
	served := 0
	for ; running.Load() > 0; served++ {
		h.Invoke("counter", "incr/n", "").Want(200)
	}
	all.Wait()
	if served < 2 {
		t.Error("no call was answered while the neighbour ran")
	}
}
