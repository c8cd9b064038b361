package bench

import (
	"testing"
	"time"

	"github.com/berth/berth/bench/internal/workload"
	"github.com/berth/berth/internal/testenv/kafkaenv"
	"github.com/berth/berth/tests/harness"
)

// Each reply waits for a real broker on the same machine. The events have no key, and the topic has four partitions.
func BenchmarkPublishKafka(b *testing.B) {
	broker := harness.Component("pubsub", "pubsub.kafka", kafkaenv.Real(b).Options()...)
	contenders := sidecars(b, broker, func(s sidecar) workload.Load { return publish(s.API, "unread", 64) })
	contenders[0].run(b, 20*time.Second) // the broker is slow until its JVM has compiled it
	compare(b, startBare(b).load(64), contenders...)
}
