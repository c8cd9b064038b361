package outages

import (
	"strings"
	"testing"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

func TestARemovedAppsGroupStaysRemovedInACluster(t *testing.T) {
	t.Parallel()
	redis := testenv.Redis(t)
	cluster := harness.NewCluster(t, "redis://"+redis.Addr)
	a := cluster.Serve()
	a.Deploy(tallyGuest)
	b := cluster.Serve()
	for range 20 {
		a.Post(harness.PublishPath+"entries", `1`).Want(204)
	}
	counted := func() string { return redis.Client.HGet(t.Context(), "state:statestore:tally||entries", "data").Val() }
	testenv.Eventually(t, "the events are handled", func() bool { return counted() == "20" })
	// As if the duplicate window had passed.
	harness.Must(t, redis.Client.Del(t.Context(), redis.Client.Keys(t.Context(), "__berth:mark:*").Val()...).Err())

	a.CLI("apps", "remove", "tally")
	b.AwaitOutput("msg=removed")
	harness.WantEqual(t, counted(), "20")
	harness.WantEqual(t, len(redis.Client.XInfoGroups(t.Context(), "pubsub:pubsub:entries").Val()), 0)
}

func TestAGroupThatCannotReturnHoldsNothing(t *testing.T) {
	t.Parallel()
	for _, broker := range []string{"pubsub.berth", "pubsub.redis"} {
		t.Run(broker, func(t *testing.T) {
			t.Parallel()
			options := []string{"consumerID", "{uuid}", "maxBacklog", "5", "retention", "1ms"}
			if broker == "pubsub.redis" {
				options = append(options, "redisHost", testenv.Redis(t).Addr, "processingTimeout", "2s")
			}
			h := serveTally(t, "--resources-path", harness.Resources(t, harness.Component("pubsub", broker, options...)))
			h.Stop()
			h.Restart()
			h.Kill()
			h.Restart()
			for range 20 {
				testenv.Eventually(t, "the topic has room", func() bool { return h.Post(harness.PublishPath+"entries", `1`).Status == 204 })
			}
			h.Await(harness.StatePath+"/entries", "20")
			testenv.Eventually(t, "one group is left", func() bool {
				return strings.Count(h.CLI("pubsub", "groups", "entries", "--json"), `"group"`) == 1
			})
		})
	}
}

func TestADeploymentThatCannotBeRestoredStopsNoOther(t *testing.T) {
	t.Parallel()
	redis := testenv.Redis(t)
	h := harness.NewCluster(t, "redis://"+redis.Addr).Serve()
	module := harness.HandMade{Version: "1", CallImport: "call", Code: harness.I64(0)}.File(t)
	for _, id := range []string{"damaged", "newer", "refused", "sound"} {
		h.CLI("deploy", module, "--app-id", id)
	}
	h.Stop()
	const table = "__berth:records:deployments/default"
	for id, change := range map[string][2]string{"damaged": {`"versions":[`, `"versions":`}, "newer": {`"format":1`, `"format":99`}, "refused": {`"/x"`, `"/{"`}} {
		stored := redis.Client.HGet(t.Context(), table, id).Val()
		harness.Must(t, redis.Client.HSet(t.Context(), table, id, strings.Replace(stored, change[0], change[1], 1)).Err())
	}

	h.Restart()
	h.Invoke("sound", "x", "").Want(200)
	harness.WantEqual(t, strings.Count(h.CLI("apps"), "failed"), 3)
	harness.Contains(t, h.CLI("apps", "show", "newer"), "needs a newer Berth")
	if output, err := h.TryCLI("deploy", module, "--app-id", "newer"); err == nil {
		t.Errorf("a later release's deployment was overwritten: %s", output)
	}
	h.CLI("deploy", module, "--app-id", "damaged")
	h.Invoke("damaged", "x", "").Want(200)
	h.CLI("apps", "remove", "refused")
	harness.WantEqual(t, strings.Count(h.CLI("apps"), "failed"), 1)
}
