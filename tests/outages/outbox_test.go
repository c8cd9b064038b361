package outages

import (
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestAnOutboxWaitsRatherThanFillRedis(t *testing.T) {
	t.Parallel()
	const saves = 100
	redis := testenv.Redis(t, "maxmemory 6mb")
	h := harness.Serve(t, "--resources-path", harness.Resources(t,
		harness.Component("statestore", "state.berth", "outboxPublishPubsub", "pubsub", "outboxPublishTopic", "saved"),
		harness.Component("pubsub", "pubsub.redis", "redisHost", redis.Addr)))
	save := `{"operations":[{"operation":"upsert","request":{"key":"k","value":"` + strings.Repeat("x", 64<<10) + `"}}]}`
	for range saves {
		h.Post(harness.StatePath+"/transaction", save).Want(204)
	}
	harness.Must(t, redis.Client.Set(t.Context(), "room", "is left for state", 0).Err())

	harness.Must(t, redis.Client.ConfigSet(t.Context(), "maxmemory", "0").Err())
	testenv.Eventually(t, "every save is published", func() bool { return redis.Client.XLen(t.Context(), "saved").Val() == saves })
}
