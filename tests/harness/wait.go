package harness

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
)

// Attempt is one line of a job's history.
type Attempt struct {
	Name, RunID, Status, Error string
	Attempt                    int
}

// AwaitHistory waits until a job's attempts, newest first, have these statuses.
func AwaitHistory(t *testing.T, h *Host, job, want string) (history []Attempt) {
	t.Helper()
	testenv.Eventually(t, "the history of "+job+" is "+want, func() bool {
		history = Decode[[]Attempt](t, h.CLI("jobs", "history", job, "--json"))
		var statuses []string
		for _, a := range history {
			statuses = append(statuses, a.Status)
		}
		return strings.Join(statuses, " ") == want
	})
	return history
}

// AwaitNoLag waits until every subscription has acknowledged all that was published.
func AwaitNoLag(t *testing.T, h *Host) {
	t.Helper()
	testenv.Eventually(t, "no subscription lags", func() bool {
		type status struct {
			Lag   int
			Error string
		}
		statuses := Decode[[]status](t, h.CLI("pubsub", "lag", "--json"))
		return len(statuses) > 0 && !slices.ContainsFunc(statuses, func(s status) bool { return s != status{} })
	})
}

// AwaitMetrics waits until a scrape has each of the lines.
func AwaitMetrics(t *testing.T, h *Host, lines ...string) (scraped string) {
	t.Helper()
	defer func() {
		if t.Failed() {
			t.Log(regexp.MustCompile(`(?m)^(#|go_|process_|.*_bucket|.*_sum).*\n`).ReplaceAllString(scraped, ""))
		}
	}()
	for _, line := range lines {
		testenv.Eventually(t, "the metrics have "+line, func() bool {
			scraped = NewAPI(t, h.MetricsPort).Get("/metrics").Body
			return strings.Contains(scraped, line+"\n")
		})
	}
	return scraped
}
