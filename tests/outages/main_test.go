// Package outages tests what becomes of work when a backend or an app is away, full, slow or emptied.
package outages

import (
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const (
	tallyGuest = "tests/guests/tally"
	// noRetries would have the first failure use up a run's attempts.
	noRetries = `"failurePolicy":{"constant":{"maxRetries":0}}`
)

// serveTally starts a host whose own app is the tally guest.
func serveTally(t *testing.T, flags ...string) *harness.Host {
	return harness.Serve(t, append(flags, "--app-id", "tally", "--wasm", harness.Guest(t, tallyGuest))...)
}

func stateOn(address string) string {
	return harness.Component("statestore", "state.redis", "redisHost", address, "actorStateStore", "true")
}

func deadLetters(t *testing.T, h *harness.Host, topic string, flags ...string) int {
	return strings.Count(h.CLI(append([]string{"pubsub", "dead-letters", topic + ".failed", "--json"}, flags...)...), `"deadLetter"`)
}

func wantNothingGivenUp(t *testing.T, h *harness.Host, topic string) {
	t.Helper()
	harness.AwaitNoLag(t, h)
	harness.WantEqual(t, deadLetters(t, h, topic), 0)
	harness.Contains(t, h.CLI("jobs", "failed"), "no failed runs")
}

// awaitWaits waits until the host has put off work so many times.
func awaitWaits(t *testing.T, h *harness.Host, times int) {
	t.Helper()
	testenv.Eventually(t, "the work has been put off", func() bool {
		output := h.Output()
		if strings.Contains(output, "a scheduled run failed") || strings.Contains(output, "event goes to") {
			t.Fatal("an outage used an attempt")
		}
		return strings.Count(output, "and uses no attempt") >= times
	})
}
