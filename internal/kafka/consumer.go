package kafka

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/berth/berth/components"
)

var errClosed = components.WithFate(components.NotAttempted, errors.New("the consumer is closed"))

// consumer is one member of a group, for one topic.
type consumer struct {
	components.Subscription
	broker *Broker
	client *kgo.Client

	// ctx ends when Close begins. disconnect cuts short whatever the client is still waiting for.
	ctx        context.Context
	stop       context.CancelFunc
	disconnect context.CancelFunc
	background sync.WaitGroup
	closing    sync.Once

	mu sync.Mutex
	// starts says where a partition begins if the group has no place in it. While unsaved is set, only this consumer knows.
	starts  cursor
	unsaved bool
	// partitions has all that have ever been assigned, and owned the numbers of those that are now.
	partitions map[int32]*partition
	owned      []int32
	turn       int
	// yielding is set while the group rebalances.
	yielding bool
	// heldUntil is when the group may give up on this member, unless it hears from it again.
	heldUntil time.Time
	lapse     *time.Timer
	// failure is for the next Receive to report.
	failure error
	// changed is closed when anything above changes. It is nil while nobody waits.
	changed chan struct{}
}

var _ components.BulkConsumer = (*consumer)(nil)

// Receive implements [components.Consumer].
func (c *consumer) Receive(ctx context.Context, limit int) ([]components.Delivery, error) {
	return c.receive(ctx, limit, false)
}

// ReceiveBulk implements [components.BulkConsumer].
func (c *consumer) ReceiveBulk(ctx context.Context, limit int) ([]components.Delivery, error) {
	return c.receive(ctx, limit, true)
}

func (c *consumer) receive(ctx context.Context, limit int, bulk bool) ([]components.Delivery, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for ctx.Err() == nil {
		if c.ctx.Err() != nil {
			return nil, errClosed
		}
		deliveries, next := c.take(limit, bulk)
		if len(deliveries) > 0 {
			return deliveries, nil
		}
		if failure := c.failure; failure != nil {
			c.failure = nil
			return nil, fated(failure)
		}
		c.await(ctx, next)
	}
	return nil, ctx.Err()
}

// take goes round the partitions from where it last left off, so that none starves.
func (c *consumer) take(limit int, bulk bool) (deliveries []components.Delivery, next time.Time) {
	if c.yielding || !time.Now().Before(c.heldUntil) {
		return nil, next
	}
	for i := 0; i < len(c.owned) && len(deliveries) < limit; i++ {
		c.turn = (c.turn + 1) % len(c.owned)
		p := c.partitions[c.owned[c.turn]]
		taken, due := p.take(limit-len(deliveries), bulk)
		for _, e := range taken {
			d := c.broker.delivery(e.Record)
			d.Attempt, d.Inherited, d.Claim = e.attempts, e.Offset < p.inheritedBelow, p.claim
			deliveries = append(deliveries, d)
		}
		if !due.IsZero() && (next.IsZero() || due.Before(next)) {
			next = due
		}
	}
	return deliveries, next
}

// await gives up the lock until something changes, ctx ends, or the time comes, if there is one.
func (c *consumer) await(ctx context.Context, until time.Time) {
	if c.changed == nil {
		c.changed = make(chan struct{})
	}
	changed := c.changed
	c.mu.Unlock()
	defer c.mu.Lock()
	var due <-chan time.Time
	if !until.IsZero() {
		due = time.After(time.Until(until))
	}
	select {
	case <-changed:
	case <-due:
	case <-ctx.Done():
	}
}

func (c *consumer) announce() {
	if c.changed != nil {
		close(c.changed)
		c.changed = nil
	}
}

// Ack implements [components.Consumer]. The group's offset follows within [commitEvery].
func (c *consumer) Ack(_ context.Context, ids ...string) (err error) {
	for _, id := range ids {
		err = errors.Join(err, c.settle(id, func(e *entry) { e.finished = true }))
	}
	return err
}

// Release implements [components.Consumer].
func (c *consumer) Release(_ context.Context, id string, delay time.Duration) error {
	return c.settle(id, func(e *entry) { e.notBefore = time.Now().Add(delay) })
}

func (c *consumer) settle(id string, change func(*entry)) error {
	number, offset, err := parseID(id)
	if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if p := c.partitions[number]; p != nil && p.out[offset] != nil {
		change(p.out[offset])
		delete(p.out, offset)
		c.progress(number)
	}
	return nil
}

// progress moves a partition's offset past what is finished, and has it fetched only while its queue is short.
func (c *consumer) progress(number int32) {
	p := c.partitions[number]
	if last := p.advance(); last != nil {
		c.client.MarkCommitRecords(last)
	}
	switch room := max(c.broker.fetch, leastQueue); {
	case !p.paused && p.bytes >= 2*room:
		p.paused = true
		c.client.PauseFetchPartitions(map[string][]int32{c.Topic: {number}})
	case p.paused && p.bytes <= room:
		p.paused = false
		c.client.ResumeFetchPartitions(map[string][]int32{c.Topic: {number}})
	}
	c.announce()
}

// leastQueue is what a queue may hold however small a fetch is, so that a bulk delivery can fill.
const leastQueue = 1 << 20

// fetch fills the queues until the consumer closes.
func (c *consumer) fetch() {
	for c.ctx.Err() == nil {
		fetches := c.client.PollFetches(c.ctx)
		remade := false
		c.mu.Lock()
		fetches.EachPartition(func(fetched kgo.FetchTopicPartition) {
			if errors.Is(fetched.Err, kerr.UnknownTopicID) {
				remade = true
			} else if fetched.Err != nil {
				c.fail(fetched.Err)
			}
			if p := c.partitions[fetched.Partition]; p != nil && len(fetched.Records) > 0 {
				p.add(fetched.FetchPartition)
				c.progress(fetched.Partition)
			}
		})
		c.mu.Unlock()
		c.client.AllowRebalance() // not before, or records of one assignment could join the queue of the next
		if remade {
			c.startOver()
		}
	}
}

// startOver joins the group again for a topic that has been deleted, and perhaps made again. The library would go on asking for the old one.
func (c *consumer) startOver() {
	c.broker.logger.Warn("the topic has been deleted; it will be read from its start if it is made again", "topic", c.Topic)
	c.mu.Lock()
	c.dropAll()
	c.starts = nil
	c.mu.Unlock()
	c.client.PurgeTopicsFromClient(c.Topic)
	c.client.AddConsumeTopics(c.Topic)
}

func (c *consumer) fail(err error) {
	c.failure = err
	c.announce()
}

// pending counts the messages that are being worked on.
func (c *consumer) pending() (count int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, p := range c.partitions {
		count += int64(len(p.out))
	}
	return count
}
