package redis

import (
	"context"
	"crypto/rand"
	"errors"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/berth/berth/components"
)

const (
	// blockTime is how long one read waits in Redis for new messages.
	blockTime = 10 * time.Second
	// patience bounds what no caller's context does.
	patience = 5 * time.Second
)

var errConsumerClosed = errors.New("the consumer is closed")

type consumer struct {
	broker           *broker
	key, group, name string
	// reader is this consumer's own connection. Its reads block, and closing it ends one.
	reader goredis.UniversalClient

	open    context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
	wake    chan struct{}

	// Only Receive uses these.
	reading     chan readResult // nil unless a read is under way
	fetched     []components.Delivery
	nextReclaim time.Time

	mu       sync.Mutex
	held     map[string]time.Time // ID → when it was received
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
		broker: b, key: key, group: sub.Group, name: sub.Group + "-" + rand.Text()[:12],
		wake: make(chan struct{}, 1), held: map[string]time.Time{}, released: map[string]time.Time{},
	}
	start := "0"
	if sub.Latest {
		start = "$"
	}
	if err := c.createGroup(ctx, start); err != nil {
		return nil, err
	}
	if _, err := c.claims(ctx, "prune", millis(time.Hour)); err != nil {
		return nil, err
	}
	b.touch(key)
	settings := b.settings
	settings.client.PoolSize, settings.client.MinIdleConns, settings.client.ReadTimeout = 1, 0, blockTime+patience
	c.reader = settings.connect()
	c.open, c.stop = context.WithCancel(context.Background())
	c.workers.Go(func() { every(c.open, c.renewInterval(), c.renewClaims) })
	return c, nil
}

func (c *consumer) createGroup(ctx context.Context, start string) error {
	_, err := c.broker.pipe.one(ctx, repeatable, "xgroup", "create", c.key, c.group, start, "mkstream")
	if hasCode(err, "BUSYGROUP") {
		return nil
	}
	return err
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
		} else if ctx.Err() != nil {
			return nil, ctx.Err()
		} else if !groupIsGone(err) {
			// Redis may have been away. Let live consumers renew before judging them dead.
			c.nextReclaim = time.Now().Add(2 * c.renewInterval())
			return nil, err
		}
		// Redis has lost its data, so whatever the stream holds now is new.
		if err := c.createGroup(ctx, "0"); err != nil {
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
	ready, nextReady := c.takeReady(limit)
	if len(ready) > 0 {
		return c.redeliver(ready)
	}
	if !time.Now().Before(c.nextReclaim) {
		return c.reclaim(limit)
	}
	if c.reading == nil {
		reading := make(chan readResult, 1)
		c.reading = reading
		go func() { reading <- c.read(limit) }()
	}
	timer := time.NewTimer(min(time.Until(c.nextReclaim), nextReady))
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

// read waits for new messages. If its reply is lost they are pending and not
// held, so they are reclaimed like those of a dead consumer.
func (c *consumer) read(limit int) readResult {
	command := goredis.NewCmd(c.open, "xreadgroup", "group", c.group, c.name,
		"count", limit, "block", millis(blockTime), "streams", c.key, ">")
	command.SetFirstKeyPos(9)
	if err := c.reader.Process(c.open, once{command}); errors.Is(err, goredis.Nil) {
		return readResult{}
	} else if err != nil {
		return readResult{err: c.broker.pipe.explain(err)}
	}
	stream := list(list(command.Val())[0])
	return readResult{deliveries: c.hold(c.broker.decodeEntries(stream[1]))}
}

// Ack gives the messages up even if it fails, so that they are delivered again.
func (c *consumer) Ack(ctx context.Context, ids ...string) error {
	if len(ids) == 0 {
		return nil
	}
	_, err := c.broker.pipe.one(ctx, repeatable, spread([]any{"xack", c.key, c.group}, ids)...)
	c.settle(ids...)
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
	if _, err := c.claims(ctx, "leave"); err != nil && !groupIsGone(err) {
		return err // the claims lapse by themselves
	}
	return closeErr
}
