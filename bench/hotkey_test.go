package bench

import (
	"net/http"
	"regexp"
	"testing"

	"github.com/berth/berth/bench/internal/workload"
	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

const scatter = "tests/guests/scatter"

// handled is publishing to one of scatter's topics, with the clock running until the last event has committed.
func handled(b *testing.B, h *harness.Host, name, topic string) contender {
	count, published := regexp.MustCompile(`dapr_component_pubsub_ingress_count\{.*process_status="success".*topic="`+topic+`"\} (\d+)`), 0
	return contender{name: name, Load: publish(h.API, topic, 64), settle: func(requests int) {
		published += requests
		testenv.Eventually(b, "every event is handled", func() bool {
			found := count.FindStringSubmatch(harness.NewAPI(b, h.MetricsPort).Get("/metrics").Body)
			return found != nil && harness.Decode[int](b, found[1]) >= published
		})
	}}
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
			compareWith(b, handled(b, h, "apart", "apart"), handled(b, h, "together", "together"))
		})
	}
}
