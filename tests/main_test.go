// Package tests holds black-box tests of the built binary.
package tests

import (
	"regexp"
	"slices"
	"strings"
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

// steps has the probe guest make host calls, and returns what each gave.
func steps(t *testing.T, api harness.API, app, list string) []string {
	t.Helper()
	return harness.Decode[[]string](t, api.Invoke(app, "run", list).Want(200).Body)
}

// resources writes resource documents to a new folder.
func resources(t *testing.T, documents ...string) string {
	return harness.Files(t, map[string]string{"resources.yaml": strings.Join(documents, "")})
}

// onEachBackend runs a test with statestore, pubsub and lockstore on each backend.
// It passes the flags that say so.
func onEachBackend(t *testing.T, test func(t *testing.T, flags ...string)) {
	t.Parallel()
	t.Run("embedded", func(t *testing.T) {
		t.Parallel()
		test(t)
	})
	t.Run("redis", func(t *testing.T) {
		t.Parallel()
		test(t, "--resources-path", resources(t, onRedis(testenv.Redis(t).Addr)))
	})
}

func onRedis(address string) string {
	return harness.Component("statestore", "state.redis", "redisHost", address) +
		harness.Component("pubsub", "pubsub.redis", "redisHost", address) +
		harness.Component("lockstore", "lock.redis", "redisHost", address)
}

func matches(pattern, text string) bool { return regexp.MustCompile(pattern).MatchString(text) }
