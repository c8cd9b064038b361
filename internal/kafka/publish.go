package kafka

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/berth/berth/components"
)

const (
	// publishTimeout is how long a message waits to be sent, unless its caller has less time.
	publishTimeout = 15 * time.Second
	// leastPatience is how long it waits even then. When one expires, so do all behind it, whoever sent them.
	leastPatience = 3 * time.Second
	// replyPatience is how much longer a message that has been sent waits for the broker's answer.
	replyPatience = 2 * time.Second
	// mostBuffered bounds the messages that are on their way. More wait for room.
	mostBuffered = 128 << 20
)

// producing returns the options of a client that publishes. It is idempotent and
// waits for all replicas in sync, as the library does unless it is told not to.
func (s *settings) producing() []kgo.Opt {
	return []kgo.Opt{
		kgo.RecordPartitioner(partitioner{}),
		kgo.ProducerBatchCompression(s.compression),
		kgo.ProducerBatchMaxBytes(int32(max(s.messageBytes, 512))), // the least that the library takes
		kgo.MaxBufferedBytes(mostBuffered),
		// Batches form by themselves while earlier ones await their answers.
		kgo.ProducerLinger(0),
		// A topic that the first message creates is unknown for a while.
		kgo.UnknownTopicRetries(-1),
	}
}

// Publish implements [components.Broker].
func (b *Broker) Publish(ctx context.Context, topic string, messages []components.Message) (err error) {
	records := make([]*kgo.Record, len(messages))
	for i, message := range messages {
		if records[i], err = b.record(topic, message); err != nil {
			return err
		}
	}
	if err := ctx.Err(); err != nil {
		return components.WithFate(components.NotAttempted, err)
	}
	patience := publishTimeout
	if deadline, set := ctx.Deadline(); set {
		patience = min(max(time.Until(deadline), leastPatience), publishTimeout)
	}
	ctx, stop := context.WithTimeout(ctx, patience+replyPatience)
	defer stop()
	sending, cancel := context.WithTimeout(context.Background(), patience)

	type outcome struct {
		place int
		err   error
	}
	outcomes, purges := make(chan outcome, len(records)), b.purges.Load()
	for i, record := range records {
		b.client.Produce(sending, record, func(_ *kgo.Record, err error) { outcomes <- outcome{i, err} })
	}
	published := make([]bool, len(records))
	for range records {
		select {
		case o := <-outcomes:
			published[o.place], err = o.err == nil, cmp.Or(err, unpublished(o.err))
		case <-ctx.Done():
			time.AfterFunc(patience, cancel) // to cancel at once would fail other callers' messages
			return partly(published, components.WithFate(components.InDoubt, fmt.Errorf("no answer from Kafka: %w", ctx.Err())))
		}
	}
	cancel()
	if errors.Is(err, kerr.UnknownTopicID) {
		b.forget(topic, purges)
	}
	return partly(published, err)
}

// forget lets the client publish to a topic that has been deleted and made again. It must happen only once for
// all who saw that, since it starts the sequence numbers afresh, and the broker would take new messages for repeats.
func (b *Broker) forget(topic string, purges int64) {
	b.purging.Lock()
	defer b.purging.Unlock()
	if b.purges.Load() == purges {
		b.client.PurgeTopicsFromClient(topic)
		b.purges.Add(1)
	}
}

func partly(published []bool, err error) error {
	if err != nil && slices.Contains(published, true) {
		return &components.PartialError{Published: published, Err: err}
	}
	return err
}

// unpublished gives a record's error its fate. An idempotent producer gives up
// on a record only when it knows that it was not written, or when it is closed.
func unpublished(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, kgo.ErrClientClosed):
		return components.WithFate(components.InDoubt, err)
	case errors.Is(err, context.DeadlineExceeded):
		return fated(fmt.Errorf("no broker took the message in time; the cluster is away, or the topic does not exist: %w", err))
	case strings.Contains(err.Error(), "partitioning choice"): // the library has no value for this error
		return refusedf("metadata partitionNumber is past the topic's last partition: %w", err)
	}
	return fated(err)
}

// partitioner gives a key the partition that Dapr does, which is not the one that Java's client does.
type partitioner struct{}

var partitionOfKey = kgo.SaramaCompatHasher(func(key []byte) uint32 {
	hash := fnv.New32a()
	hash.Write(key)
	return hash.Sum32()
})

func (p partitioner) ForTopic(string) kgo.TopicPartitioner { return p }

func (partitioner) RequiresConsistency(r *kgo.Record) bool {
	return r.Partition != anyPartition || r.Key != nil
}

func (partitioner) Partition(r *kgo.Record, partitions int) int {
	switch {
	case r.Partition != anyPartition:
		return int(r.Partition)
	case r.Key != nil:
		return partitionOfKey(r.Key, partitions)
	}
	return rand.IntN(partitions)
}
