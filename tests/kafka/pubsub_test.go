package kafka

import (
	"errors"
	"fmt"
	"net/http"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/internal/testenv/kafkaenv"
	"github.com/berth/berth/tests/harness"
)

const takesOrders = `[{"pubsubname":"pubsub","topic":"orders","route":"/orders"}]`

func TestAnAppSharesATopicWithOtherPrograms(t *testing.T) {
	t.Parallel()
	cluster, _ := kafkaenv.Fake(t)
	client := cluster.Client(t)
	produce(t, client, "orders", "k", event("before", 0))
	app := harness.Subscriber(t, takesOrders)
	app.Answer("/orders", "")
	h := harness.ServeApp(t, app, "--resources-path", harness.Resources(t, pubsubOn(cluster, "initialOffset", "", "consumerGroup", "shared")))
	cluster.AwaitMembers(t, "shared", 1)

	h.Post(harness.PublishPath+"orders?metadata.partitionKey=k&metadata.colour=red&metadata.cloudevent.type=mine", `{"n":1}`).Want(204)
	call := app.AwaitCalls("/orders", 1)[0]
	harness.Contains(t, call.Body, `"data":{"n":1}`, `"type":"mine"`)
	harness.WantEqual(t, []string{call.Header.Get("__key"), call.Header.Get("__topic"), call.Header.Get("Colour")}, []string{"k", "orders", "red"})
	records := cluster.Records(t, "orders", 2)
	mine := records[slices.IndexFunc(records, func(r *kgo.Record) bool { return len(r.Headers) > 0 })]
	harness.WantEqual(t, kafkaenv.Headers(mine), map[string]string{"partitionKey": "k", "colour": "red", "cloudevent.type": "mine"})
	harness.WantEqual(t, string(mine.Key), "k")

	produce(t, client, "orders", "k", event("other", 0))
	harness.Contains(t, app.AwaitCalls("/orders", 2)[1].Body, `"source":"other"`)
	harness.AwaitNoLag(t, h)
	harness.Contains(t, h.CLI("pubsub", "groups", "orders"), "shared")
	h.Post(harness.PublishPath+"no/such", "{}").Want(500, "cannot be a Kafka topic")
}

func TestAFailureHoldsBackItsPartitionAndNoOther(t *testing.T) {
	t.Parallel()
	cluster, _ := kafkaenv.Fake(t)
	var mended atomic.Bool
	app := harness.Subscriber(t, takesOrders)
	app.Record("/orders", func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Name") == "stuck" && !mended.Load() {
			w.WriteHeader(http.StatusInternalServerError)
		}
	})
	names := func() (all []string) {
		for _, call := range app.Calls("/orders") {
			all = append(all, call.Header.Get("Name"))
		}
		return all
	}
	h := harness.ServeApp(t, app, "--resources-path", harness.Resources(t, pubsubOn(cluster)))
	for _, where := range []string{"0&metadata.name=stuck", "0&metadata.name=behind", "1&metadata.name=beside"} {
		h.Post(harness.PublishPath+"orders?metadata.partitionNumber="+where, "{}").Want(204)
	}
	testenv.Eventually(t, "the other partition goes on, and two events lag", func() bool {
		return len(names()) > 3 && slices.Contains(names(), "beside") && harness.Matches(`"lag": ?2,`, h.CLI("pubsub", "lag", "--json"))
	})
	harness.WantEqual(t, slices.Contains(names(), "behind"), false)

	h.Stop()
	mended.Store(true)
	h.Restart()
	testenv.Eventually(t, "the partition goes on", func() bool { return slices.Contains(names(), "behind") })
	harness.AwaitNoLag(t, h)
	harness.WantEqual(t, names()[len(names())-2:], []string{"stuck", "behind"})
}

func TestABulkDeliveryTakesManyOfOnePartition(t *testing.T) {
	t.Parallel()
	cluster, _ := kafkaenv.Fake(t)
	app := harness.Subscriber(t, `[{"pubsubname":"pubsub","topic":"orders","route":"/orders",
		"bulkSubscribe":{"enabled":true,"maxMessagesCount":5,"maxAwaitDurationMs":600000}}]`)
	var entries, statuses []string
	for i := range 5 {
		entries = append(entries, fmt.Sprintf(`{"entryId":"%d","event":%d,"contentType":"application/json"}`, i, i))
		statuses = append(statuses, fmt.Sprintf(`{"entryId":"%d","status":"SUCCESS"}`, i))
	}
	app.Answer("/orders", `{"statuses":[`+strings.Join(statuses, ",")+`]}`)
	h := harness.ServeApp(t, app, "--resources-path", harness.Resources(t, pubsubOn(cluster)))
	h.Post("/v1.0/publish/bulk/pubsub/orders?metadata.partitionKey=k", "["+strings.Join(entries, ",")+"]").Want(204)
	if body := app.AwaitCalls("/orders", 1)[0].Body; !harness.Matches(`"data":0.*"data":1.*"data":2.*"data":3.*"data":4`, body) {
		t.Error(body)
	}
	harness.AwaitNoLag(t, h)
}

func TestWorkOnARevokedPartitionStops(t *testing.T) {
	t.Parallel()
	cluster, _ := kafkaenv.Fake(t)
	resources := harness.Resources(t, pubsubOn(cluster))
	var cancelled atomic.Int32
	slow, quick := harness.Subscriber(t, takesOrders), harness.Subscriber(t, takesOrders)
	slow.Record("/orders", func(_ http.ResponseWriter, r *http.Request) {
		<-r.Context().Done()
		cancelled.Add(1)
	})
	quick.Answer("/orders", "")
	first := harness.ServeApp(t, slow, "--resources-path", resources)
	for partition := range kafkaenv.Partitions {
		first.Post(harness.PublishPath+"orders?metadata.partitionNumber="+strconv.Itoa(partition), "{}").Want(204)
	}
	slow.AwaitCalls("/orders", kafkaenv.Partitions)
	harness.ServeApp(t, quick, "--resources-path", resources)
	quick.AwaitCalls("/orders", kafkaenv.Partitions/2)
	testenv.Eventually(t, "the first host's calls have ended", func() bool { return cancelled.Load() >= kafkaenv.Partitions })
	first.Kill()
}

func TestTailAndReplay(t *testing.T) {
	t.Parallel()
	cluster, _ := kafkaenv.Fake(t)
	client := cluster.Client(t)
	h := sequencer(t, cluster, "")
	letters := func() []struct{ ID string } {
		return harness.Decode[[]struct{ ID string }](t, h.CLI("pubsub", "dead-letters", "orders.failed", "--json"))
	}
	for number := range 3 {
		produce(t, client, "orders", "fragile", event("fragile", number))
	}
	testenv.Eventually(t, "all have failed", func() bool { return len(letters()) == 3 })
	harness.Contains(t, h.CLI("pubsub", "dead-letters", "orders.failed"), "not mended yet")

	cmd := exec.Command(harness.Berth(t), "pubsub", "tail", "shipped", "--from-start")
	cmd.Env = append(harness.Env(t), "BERTH_DATA_DIR="+h.DataDir)
	tail := harness.Start(t, cmd)

	h.Post(harness.StatePath, `[{"key":"mended","value":1}]`).Want(204)
	harness.Contains(t, h.CLI("pubsub", "replay", "orders.failed", letters()[0].ID), "replayed 1")
	tail.AwaitOutput(`"Count":0`)
	harness.WantEqual(t, len(letters()), 2)
	harness.Contains(t, h.CLI("pubsub", "replay", "orders.failed"), "replayed 2")
	tail.AwaitOutput(`"Count":2`)
	cluster.Watch(t, "shipped")("all are shipped", shipped(t, 3))

	// Another host, with a data directory of its own, knows them for replayed too.
	other := harness.Serve(t, "--resources-path", harness.Resources(t, pubsubOn(cluster)))
	harness.Contains(t, other.CLI("pubsub", "replay", "orders.failed"), "replayed 0")
}

func TestAStoresOutboxGivesItsEventsTheirKeys(t *testing.T) {
	t.Parallel()
	cluster, _ := kafkaenv.Fake(t)
	h := harness.Serve(t, "--resources-path", harness.Resources(t, pubsubOn(cluster),
		harness.Component("statestore", "state.berth", "outboxPublishPubsub", "pubsub", "outboxPublishTopic", "saved")))
	for number := range 3 {
		h.Post(harness.StatePath+"/transaction", fmt.Sprintf(`{"operations":[{"operation":"upsert","request":
			{"key":"k","value":{"Key":"k","Number":%d,"Count":%[1]d},"metadata":{"partitionKey":"k"}}}]}`, number)).Want(204)
	}
	cluster.Watch(t, "saved")("all are published", shipped(t, 3))
}

func TestTheOutboxKeepsAKeysOrderThroughAnOutageAndACrash(t *testing.T) {
	t.Parallel()
	cluster, fake := kafkaenv.Fake(t)
	h := sequencer(t, cluster, "")
	h.Invoke("sequencer", "ship/bad!topic", orderOf("k", 0)).Want(500, "cannot be a Kafka topic")
	h.Invoke("sequencer", "ship/shipped", orderOf("k", 0)).Want(200)

	var mended atomic.Bool
	fake.ControlKey(kmsg.Produce.Int16(), func(kmsg.Request) (kmsg.Response, error, bool) {
		fake.KeepControl()
		return nil, errors.New("cut"), !mended.Load()
	})
	h.Invoke("sequencer", "ship/shipped", orderOf("k", 1)).Want(200)
	h.Kill()
	mended.Store(true)
	h.Restart()
	h.Invoke("sequencer", "ship/shipped", orderOf("k", 2)).Want(200)
	cluster.Watch(t, "shipped")("all are shipped", shipped(t, 3))
}
