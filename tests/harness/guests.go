package harness

import (
	"testing"

	"github.com/berth/berth/internal/testenv"
)

// Guests that several subjects deploy.
const (
	CounterGuest = "guests/examples/counter"
	OrdersGuest  = "guests/examples/orders"
	PlannerGuest = "tests/guests/planner"
	ProbeGuest   = "tests/guests/probe"
	UnrulyGuest  = "tests/guests/unruly"
)

// Guest builds a guest, such as "guests/examples/counter", and returns its path.
func Guest(t testing.TB, pkg string) string { return testenv.WasmFile(t, Module+"/"+pkg) }

// Steps has the probe guest make host calls, and returns what each gave.
func Steps(t *testing.T, api API, app, list string) []string {
	t.Helper()
	return Decode[[]string](t, api.Invoke(app, "run", list).Want(200).Body)
}
