package kafka

import (
	"net/http"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/internal/testenv/kafkaenv"
	"github.com/berth/berth/tests/harness"
)

func TestABindingOfAnOrdinaryApp(t *testing.T) {
	t.Parallel()
	for retries, want := range map[string][]string{"": {"first", "first", "second"}, "false": {"first", "second"}} {
		t.Run("consumeRetryEnabled="+retries, func(t *testing.T) {
			t.Parallel()
			cluster, _ := kafkaenv.Fake(t)
			var failed atomic.Bool
			app := harness.NewApp(t)
			app.Answer("OPTIONS /belt", "")
			app.Record("POST /belt", func(w http.ResponseWriter, _ *http.Request) {
				if !failed.Swap(true) {
					w.WriteHeader(http.StatusInternalServerError)
				}
			})
			h := harness.ServeApp(t, app, "--resources-path", harness.Resources(t,
				component("belt", "bindings.kafka", cluster, "topics", "t", "publishTopic", "t", "consumeRetryEnabled", retries),
				component("mute", "bindings.kafka", cluster)))
			for _, name := range []string{"first", "second"} {
				h.Post("/v1.0/bindings/belt", `{"operation":"create","data":1,"metadata":{"partitionKey":"k","name":"`+name+`"}}`).Want(204)
			}
			var got []string
			for _, call := range app.AwaitCalls("POST /belt", len(want)) {
				got = append(got, call.Header.Get("Name"))
				harness.WantEqual(t, []string{call.Body, call.Header.Get("__key")}, []string{"1", "k"})
			}
			harness.WantEqual(t, got, want)
			cluster.AwaitMembers(t, "app", 1)
			h.Post("/v1.0/bindings/mute", `{"operation":"create","data":1}`).Want(500, "publishTopic")
		})
	}
}

func TestAWasmHandlerOfABindingTakesEffectOnce(t *testing.T) {
	t.Parallel()
	cluster, _ := kafkaenv.Fake(t)
	client := cluster.Client(t)
	h := sequencer(t, cluster, "")
	for number := range 3 {
		produce(t, client, "in", "k", orderOf("k", number))
	}
	cluster.Records(t, "out", 3)
	h.Stop()

	// The group goes back, as if a crash had lost its offsets.
	admin := kadm.NewClient(client)
	starts, err := admin.ListStartOffsets(t.Context(), "in")
	harness.Must(t, err)
	testenv.Eventually(t, "the group is rewound", func() bool { return admin.CommitAllOffsets(t.Context(), "belt", starts.Offsets()) == nil })
	h.Restart()
	produce(t, client, "in", "k", orderOf("k", 3))
	cluster.Watch(t, "out")("the last is counted", func(records []*kgo.Record) bool {
		return slices.ContainsFunc(records, func(r *kgo.Record) bool { return harness.Decode[order](t, string(r.Value)).Number == 3 })
	})
	h.Get(harness.StatePath + "/k").WantBody("4")
}
