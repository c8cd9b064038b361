// Package kafka tests pubsub.kafka and bindings.kafka, on a fake broker and on a real one.
package kafka

import (
	"fmt"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/berth/berth/internal/testenv/kafkaenv"
	"github.com/berth/berth/tests/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func pubsubOn(cluster kafkaenv.Cluster, options ...string) string {
	return component("pubsub", "pubsub.kafka", cluster, options...)
}

// component starts at the oldest record, and is patient with a broker that is slow to answer.
func component(name, componentType string, cluster kafkaenv.Cluster, options ...string) string {
	document := harness.Component(name, componentType, cluster.Options(append([]string{"initialOffset", "oldest"}, options...)...)...)
	return document + "  initTimeout: 1m\n"
}

// sequencer starts a host with that guest.
func sequencer(t *testing.T, cluster kafkaenv.Cluster, more string, options ...string) *harness.Host {
	belt := component("belt", "bindings.kafka", cluster, "topics", "in", "publishTopic", "out", "consumerGroup", "belt")
	h := harness.Serve(t, "--app-id", "sequencer", "--resources-path", harness.Resources(t, pubsubOn(cluster, options...), belt, more))
	h.Deploy("tests/guests/sequencer", "--allow-binding", "belt")
	return h
}

type order struct {
	Key           string
	Number, Count int
}

func orderOf(key string, number int) string {
	return fmt.Sprintf(`{"Key":%q,"Number":%d}`, key, number)
}

// produce writes as a program that knows nothing of Berth would.
func produce(t *testing.T, client *kgo.Client, topic, key, value string) {
	t.Helper()
	harness.Must(t, client.ProduceSync(t.Context(), &kgo.Record{Topic: topic, Key: []byte(key), Value: []byte(value)}).FirstErr())
}

// event is a CloudEvent with an order.
func event(key string, number int) string {
	return fmt.Sprintf(`{"specversion":"1.0","type":"t","source":%q,"id":"%d","datacontenttype":"application/json","data":%s}`, key, number, orderOf(key, number))
}

// shipped reports whether the records hold that many orders. It fails the test unless each took effect
// once and in its turn. The outbox may send an event again, but only as the very same event.
func shipped(t *testing.T, total int) func([]*kgo.Record) bool {
	return func(records []*kgo.Record) bool {
		t.Helper()
		seen, next := map[string]bool{}, map[string]int{}
		for _, record := range records {
			e := harness.Decode[struct {
				ID   string
				Data order
			}](t, string(record.Value))
			if !seen[e.ID] {
				key := string(record.Key)
				harness.WantEqual(t, e.Data, order{key, next[key], next[key]})
				seen[e.ID], next[key] = true, next[key]+1
			}
		}
		return len(seen) >= total
	}
}
