package redis

import (
	"context"
	"crypto/rand"
	"errors"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"
	"golang.org/x/time/rate"

	"github.com/berth/berth/components"
)

const (
	// blockTime is how long one read waits in Redis for new messages.
	blockTime = 10 * time.Second
	// patience bounds what no caller's context does.
	patience = 5 * time.Second
	// waryFor is how long after a failure a read that was given up on may still take
	// messages. waryBlockTime is how long one read waits meanwhile.
	waryFor, waryBlockTime = 2*blockTime + patience, 500 * time.Millisecond
)

var errConsumerClosed = errors.New("the consumer is closed")

type consumer struct {
	components.Subscription
	broker    *broker
	key, name string
	reader    *reader

	open    context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
	wake    chan struct{}

	// Only Receive uses these.
	reading     chan readResult // nil unless a read is under way
	fetched     []components.Delivery
	nextReclaim time.Time
	failed      time.Time // when Redis last did
	crowded     rate.Sometimes

	mu       sync.Mutex
	held     map[string]claim     // by ID
	released map[string]time.Time // ID → when to deliver it again; these are held too
}

type readResult struct {
	deliveries []components.Delivery
	err        error
}

func (b *broker) Subscribe(ctx context.Context, sub components.Subscription) (components.Consumer, error) {
	key, err := b.userKey(sub.Topic)
	if err != nil {
		return nil, err
	}
	c := &consumer{
		Subscription: sub, broker: b, key: key, name: sub.Group + "-" + rand.Text()[:12], crowded: rate.Sometimes{Interval: time.Minute},
		wake: make(chan struct{}, 1), held: map[string]claim{}, released: map[string]time.Time{},
	}
	if err := c.join(ctx); err != nil {
		return nil, err
	}
	b.touch(key)
	c.reader = &reader{backend: b.backend, key: key}
	c.open, c.stop = context.WithCancel(context.Background())
	c.workers.Go(func() { c.reader.followMaster(c.open) })
	c.workers.Go(func() { every(c.open, c.renewInterval(), c.renewClaims) })
	return c, nil
}

func (c *consumer) Receive(ctx context.Context, limit int) ([]components.Delivery, error) {
	limit = max(limit, 1)
	for len(c.fetched) == 0 {
		var err error
		if c.fetched, err = c.fetch(ctx, limit); err == nil {
			continue
		}
		if c.open.Err() != nil {
			return nil, errConsumerClosed
		} else if errors.Is(err, ctx.Err()) {
			return nil, err
		} else if !groupIsGone(err) {
			c.failed = time.Now()
			return nil, err
		}
		if err := c.rejoin(ctx); err != nil {
			return nil, err
		}
	}
	n := min(limit, len(c.fetched))
	deliveries := c.fetched[:n:n]
	c.fetched = c.fetched[n:]
	return deliveries, nil
}

// fetch takes one step towards having messages, and may return none.
func (c *consumer) fetch(ctx context.Context, limit int) ([]components.Delivery, error) {
	if err := errors.Join(ctx.Err(), c.open.Err()); err != nil {
		return nil, err
	}
	// What has been read is older than anything that a reclaim could find behind it.
	select {
	case result := <-c.reading:
		c.reading = nil
		return result.deliveries, result.err
	default:
	}
	ready, wait, crowded := c.ready(limit)
	switch {
	case len(ready) > 0:
		return c.redeliver(ready)
	case crowded:
		c.crowded.Do(func() {
			c.broker.logger.Warn("so many events wait to be retried that no new ones are taken (option maxRetrying)", "stream", c.key, "group", c.Group)
		})
	case !time.Now().Before(c.nextReclaim):
		return c.reclaim(limit)
	default:
		if wait = min(wait, time.Until(c.nextReclaim)); c.reading == nil {
			reading, wary := make(chan readResult, 1), c.wary()
			c.reading = reading
			go func() { reading <- c.read(limit, wary) }()
		}
	}
	timer := time.NewTimer(wait)
	defer timer.Stop()
	select {
	case result := <-c.reading:
		c.reading = nil
		return result.deliveries, result.err
	case <-timer.C:
	case <-c.wake:
	case <-ctx.Done():
	case <-c.open.Done():
	}
	return nil, nil
}

// wary reports whether a command that was given up on may have taken messages, or may yet.
func (c *consumer) wary() bool { return time.Since(c.failed) < waryFor }

// read waits for new messages. A read whose reply was lost has left messages pending
// under this consumer's name, so a wary one returns those too, before any that are newer.
func (c *consumer) read(limit int, wary bool) (result readResult) {
	if !wary {
		result.deliveries, result.err = c.readNew(limit, blockTime)
		result.deliveries = c.hold(result.deliveries)
		return result
	}
	if result.deliveries, result.err = c.strays(); len(result.deliveries) == 0 && result.err == nil {
		if _, result.err = c.readNew(limit, waryBlockTime); result.err == nil {
			result.deliveries, result.err = c.strays()
		}
	}
	return result
}

func (c *consumer) readNew(limit int, block time.Duration) ([]components.Delivery, error) {
	command := goredis.NewCmd(c.open, "xreadgroup", "group", c.Group, c.name,
		"count", limit, "block", millis(block), "streams", c.key, ">")
	if err := c.reader.send(c.open, command); errors.Is(err, goredis.Nil) {
		return nil, nil
	} else if err != nil {
		doubtTopology(c.broker.pipe.client)
		return nil, c.broker.pipe.explain(err)
	}
	stream := list(list(command.Val())[0])
	return c.broker.decodeEntries(stream[1]), nil
}

// Ack goes on trying in the background if it fails, so that an outage repeats no work.
func (c *consumer) Ack(ctx context.Context, ids ...string) error {
	if len(ids) == 0 {
		return nil
	}
	_, err := c.broker.pipe.one(ctx, repeatable, spread([]any{"xack", c.key, c.Group}, ids)...)
	if err == nil || components.FateOf(err) == components.Refused {
		c.settle(ids...)
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, id := range ids {
		if _, held := c.held[id]; held {
			c.held[id] = claim{finished: true}
			delete(c.released, id)
		}
	}
	return err
}

// Release keeps the claim until the delay is over, since Redis has no delays.
func (c *consumer) Release(_ context.Context, id string, delay time.Duration) error {
	c.mu.Lock()
	if _, held := c.held[id]; held {
		c.released[id] = time.Now().Add(delay)
	}
	c.mu.Unlock()
	select {
	case c.wake <- struct{}{}:
	default:
	}
	return nil
}

func (c *consumer) Close() error {
	if c.open.Err() != nil {
		return nil
	}
	c.stop()
	c.workers.Wait()
	closeErr := c.reader.Close()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	if err := c.leaveGroup(ctx); err != nil && !groupIsGone(err) {
		return err // the claims lapse by themselves
	}
	return closeErr
}
