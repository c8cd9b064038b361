// Package tests holds black-box tests of the built binary.
package tests

import (
	"slices"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

const (
	counter = "guests/examples/counter"
	orders  = "guests/examples/orders"
	unruly  = "tests/guests/unruly"
	probe   = "tests/guests/probe"
)

func TestMain(m *testing.M) { harness.Main(m) }

// awaitNoLag waits until every subscription has acknowledged all that was published.
func awaitNoLag(t *testing.T, h *harness.Host) {
	t.Helper()
	testenv.Eventually(t, "no subscription lags", func() bool {
		type status struct {
			Lag   int
			Error string
		}
		statuses := harness.Decode[[]status](t, h.CLI("pubsub", "lag", "--json"))
		return len(statuses) > 0 && !slices.ContainsFunc(statuses, func(s status) bool { return s != status{} })
	})
}
