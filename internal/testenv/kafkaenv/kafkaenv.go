// Package kafkaenv starts Kafka for tests: a fake in the process, or a real broker.
package kafkaenv

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/berth/berth/internal/testenv"
)

// Partitions is how many a topic has that is created by being used.
const Partitions = 4

// Cluster is the address of either kind.
type Cluster string

// Fake starts a fake broker, which is stopped when the test ends.
func Fake(t testing.TB, opts ...kfake.Opt) (Cluster, *kfake.Cluster) {
	t.Helper()
	fake, err := kfake.NewCluster(append([]kfake.Opt{
		kfake.NumBrokers(1), kfake.AllowAutoTopicCreation(), kfake.DefaultNumPartitions(Partitions), kfake.GroupMinSessionTimeout(time.Second),
	}, opts...)...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(fake.Close)
	return Cluster(fake.ListenAddrs()[0]), fake
}

// Options returns a component's, as alternating names and values. Later ones replace earlier ones.
func (c Cluster) Options(more ...string) (options []string) {
	all := append([]string{"brokers", string(c), "authType", "none", "heartbeatInterval", "100ms", "sessionTimeout", "1m"}, more...)
	seen := map[string]bool{}
	for i := len(all) - 2; i >= 0; i -= 2 {
		if name := strings.ToLower(all[i]); !seen[name] {
			seen[name], options = true, append(options, all[i], all[i+1])
		}
	}
	return options
}

// Client returns one for looking behind the code under test.
func (c Cluster) Client(t testing.TB, opts ...kgo.Opt) *kgo.Client {
	t.Helper()
	client, err := kgo.NewClient(append([]kgo.Opt{
		kgo.SeedBrokers(string(c)), kgo.AllowAutoTopicCreation(), kgo.UnknownTopicRetries(-1), kgo.MetadataMinAge(50 * time.Millisecond),
	}, opts...)...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(client.Close)
	return client
}

// Watch reads a topic from its start. The function that it returns waits until done is true of all that has been read.
func (c Cluster) Watch(t testing.TB, topic string) func(what string, done func([]*kgo.Record) bool) []*kgo.Record {
	client := c.Client(t, kgo.ConsumeTopics(topic), kgo.FetchMaxWait(100*time.Millisecond))
	var records []*kgo.Record
	return func(what string, done func([]*kgo.Record) bool) []*kgo.Record {
		t.Helper()
		testenv.Eventually(t, what, func() bool {
			ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
			defer cancel()
			records = append(records, client.PollFetches(ctx).Records()...)
			return done(records)
		})
		return records
	}
}

// Records waits until a topic has at least that many, and returns them.
func (c Cluster) Records(t testing.TB, topic string, count int) []*kgo.Record {
	t.Helper()
	return c.Watch(t, topic)("topic "+topic+" has its records", func(records []*kgo.Record) bool { return len(records) >= count })
}

// AwaitMembers waits until a group has settled with that many members.
func (c Cluster) AwaitMembers(t testing.TB, group string, count int) {
	t.Helper()
	admin := kadm.NewClient(c.Client(t))
	testenv.Eventually(t, "group "+group+" has settled", func() bool {
		groups, err := admin.DescribeGroups(t.Context(), group)
		return err == nil && groups[group].State == "Stable" && len(groups[group].Members) == count
	})
}

// Headers returns a record's.
func Headers(record *kgo.Record) map[string]string {
	headers := map[string]string{}
	for _, header := range record.Headers {
		headers[header.Key] = string(header.Value)
	}
	return headers
}
