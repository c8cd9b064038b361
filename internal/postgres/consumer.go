package postgres

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/berth/berth/components"
)

const (
	// receiveBytes ends a fetch early.
	receiveBytes = 16 << 20
	// leavePatience bounds handing messages back, which otherwise happens when the host is found gone.
	leavePatience = 5 * time.Second
)

var errConsumerClosed = errors.New("the consumer is closed")

type consumer struct {
	components.Subscription
	db     *backend
	broker *broker
	id     string
	// group is the id of its group's row.
	group atomic.Int64
	// wake says that there may be something to receive.
	wake chan struct{}
	// astray is set when the server may have given the consumer messages that it does not hold.
	astray atomic.Bool
	// closed is set once Close has failed to tell the server.
	closed atomic.Bool
	open   context.Context
	stop   context.CancelFunc

	// Only Receive, and the fetch that it has started, use these.
	epoch    int32
	fetching chan fetched
	ready    []components.Delivery
	// quietUntil is when there will be something to receive, unless wake says so sooner.
	quietUntil time.Time

	mu   sync.Mutex
	held map[int64]bool
	// unacked are finished, though the server has yet to hear of it.
	unacked []string
}

type fetched struct {
	deliveries []components.Delivery
	quiet      time.Duration
	err        error
}

func (b *broker) Subscribe(ctx context.Context, sub components.Subscription) (components.Consumer, error) {
	if err := checkLength("the name of the topic and its group", len(b.space)+len(sub.Topic)+len(sub.Group)); err != nil {
		return nil, err
	}
	c := &consumer{Subscription: sub, db: b.db, broker: b, id: rand.Text()[:16], wake: make(chan struct{}, 1), held: map[int64]bool{}}
	c.open, c.stop = context.WithCancel(b.db.open)
	if err := c.join(ctx, true); err != nil {
		c.stop()
		return nil, err
	}
	b.db.enrol(c)
	return c, nil
}

func (c *consumer) topic() string { return c.broker.space + c.Topic }

// join starts a new epoch, in which the consumer keeps only the messages that it holds.
func (c *consumer) join(ctx context.Context, create bool) error {
	c.mu.Lock()
	held := slices.Collect(maps.Keys(c.held))
	c.mu.Unlock()
	var retention, group *int64
	if create {
		retention = new(millis(c.broker.retention))
	}
	c.epoch++
	err := c.db.get(ctx, writing, `SELECT berth.join_group($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)`, []any{
		[]byte(c.topic()), []byte(c.Group), c.Latest, c.Transient, retention, c.id, c.epoch, held, c.db.host, millis(c.db.hostTTL), c.db.tidyLock(),
	}, &group)
	if err == nil && group == nil {
		return components.ErrGroupRemoved
	} else if err == nil {
		c.group.Store(*group)
	}
	return err
}

func (c *consumer) Receive(ctx context.Context, limit int) ([]components.Delivery, error) {
	limit = max(limit, 1)
	for len(c.ready) == 0 {
		if err := c.await(ctx, limit); err != nil {
			return nil, err
		}
	}
	n := min(limit, len(c.ready))
	deliveries := c.ready[:n:n]
	c.ready = c.ready[n:]
	return deliveries, nil
}

// await makes one fetch. If its caller gives up, the fetch goes on, and the next call gets what it brings.
func (c *consumer) await(ctx context.Context, limit int) error {
	if c.fetching == nil {
		select {
		case <-c.wake:
		case <-time.After(time.Until(c.quietUntil)):
		case <-ctx.Done():
			return ctx.Err()
		case <-c.open.Done():
			return errConsumerClosed
		}
		select {
		case <-c.wake: // this fetch answers it
		default:
		}
		fetching := make(chan fetched, 1)
		c.fetching = fetching
		go func() { fetching <- c.fetch(limit) }()
	}
	select {
	case result := <-c.fetching:
		c.fetching, c.ready, c.quietUntil = nil, result.deliveries, time.Now().Add(result.quiet)
		return result.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (c *consumer) fetch(limit int) (result fetched) {
	if c.astray.Swap(false) {
		// A transient group lapses while its host is out of touch. Any other has been removed on purpose.
		if result.err = c.join(c.open, c.Transient && !c.db.inTouchFor(2*c.db.hostTTL)); result.err != nil {
			c.astray.Store(true)
			return result
		}
	}
	messages, err := collect[message](c.open, c.db, writing, `SELECT * FROM berth.receive($1, $2, $3, $4, $5)`, c.group.Load(), c.id, c.epoch, count(limit), receiveBytes)
	if len(messages) == 0 {
		c.astray.Store(true)
		return fetched{err: err}
	}
	last := len(messages) - 1
	messages, result.quiet = messages[:last], time.Duration(messages[last].Attempt)*time.Millisecond
	slices.SortFunc(messages, func(a, b message) int { return cmp.Compare(*a.ID, *b.ID) })
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, m := range messages {
		c.held[*m.ID], result.deliveries = true, append(result.deliveries, m.delivery())
	}
	return result
}

// settle notes that the consumer no longer holds a message.
func (c *consumer) settle(id int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.held, id)
}

// Ack goes on trying in the background if it fails, so that an outage repeats no work.
func (c *consumer) Ack(ctx context.Context, ids ...string) error {
	batch := components.Batch{Acks: make([]components.Ack, len(ids))}
	for i, id := range ids {
		batch.Acks[i] = components.Ack{Consumer: c, ID: id}
	}
	err := c.db.Commit(ctx, &batch)
	if fate := components.FateOf(err); fate == components.NotAttempted || fate == components.InDoubt {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.unacked = slices.Compact(slices.Sorted(slices.Values(append(c.unacked, ids...))))
	}
	return err
}

func (c *consumer) resendAcks(ctx context.Context) {
	c.mu.Lock()
	ids := c.unacked
	c.unacked = nil
	c.mu.Unlock()
	_ = c.Ack(ctx, ids...) // which keeps them if it fails
}

// Release cannot fail to hand a message back. If the server does not hear of it, the message comes back without its delay.
func (c *consumer) Release(ctx context.Context, id string, delay time.Duration) error {
	message, err := parseID(id)
	if err != nil {
		return err
	}
	c.settle(message)
	if c.db.get(ctx, writing, `SELECT berth.release($1, $2, $3, $4)`, []any{c.group.Load(), c.id, message, millis(delay)}) != nil {
		c.astray.Store(true)
	}
	signal(c.wake)
	return nil
}

func (c *consumer) Close() error {
	if c.open.Err() != nil {
		return nil
	}
	c.stop()
	ctx, cancel := context.WithTimeout(c.db.open, leavePatience)
	defer cancel()
	c.resendAcks(ctx)
	err := c.leave(ctx)
	c.closed.Store(err != nil)
	return err
}

// leave takes a closed consumer out of its group. Until that has worked, the host's round of its consumers tries it again.
func (c *consumer) leave(ctx context.Context) error {
	err := c.db.get(ctx, writing, `SELECT berth.leave_group($1, $2, $3)`, []any{c.group.Load(), c.id, millis(c.Grace)})
	if err == nil {
		c.db.dismiss(c)
		c.db.announce(c.topic())
	}
	return err
}
