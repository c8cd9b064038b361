package bench

import (
	"net/http"
	"testing"

	"github.com/berth/berth/bench/internal/workload"
	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

const scatter = "tests/guests/scatter"

// drained waits until a host's subscriptions have handled every event.
func drained(b *testing.B, h *harness.Host) func(int) {
	return func(int) {
		testenv.Eventually(b, "every event is handled", func() bool { return !harness.Matches(`"lag": ?[1-9]`, h.CLI("pubsub", "lag", "--json")) })
	}
}

// Handlers that all update one key, as a share of those that have a key each.
func BenchmarkOneKeyOnRedis(b *testing.B) {
	for name, settings := range map[string][]string{"unsynced": nil, "synced": {"appendonly yes", "appendfsync always"}} {
		serve := func(b *testing.B) *harness.Host {
			h := harness.Serve(b, "--resources-path", harness.Files(b, map[string]string{"all.yaml": harness.OnRedis(testenv.Redis(b, settings...).Addr)}))
			h.Deploy(scatter)
			return h
		}
		b.Run("calls/"+name, func(b *testing.B) {
			h := serve(b)
			call := func(path string) workload.Load {
				return workload.Load{Method: http.MethodPost, URL: h.URL + "/v1.0/invoke/scatter/method/" + path, Status: 200, Connections: 64}
			}
			compareWith(b, contender{name: "apart", Load: call("apart")}, contender{name: "together", Load: call("together")})
		})
		b.Run("events/"+name, func(b *testing.B) {
			h := serve(b)
			compareWith(b, contender{name: "apart", Load: publish(h.API, "apart", 64), settle: drained(b, h)},
				contender{name: "together", Load: publish(h.API, "together", 64), settle: drained(b, h)})
		})
	}
}
