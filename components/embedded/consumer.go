package embedded

import (
	"context"
	"errors"
	"time"

	"github.com/berth/berth/components"
)

var errConsumerClosed = errors.New("the consumer is closed")

type consumer struct {
	db     *DB
	group  *group
	grace  time.Duration
	closed bool // guarded by db.mu
}

func (c *consumer) Receive(ctx context.Context, limit int) ([]components.Delivery, error) {
	for {
		claims, err := c.await(ctx, max(limit, 1))
		if err != nil {
			return nil, err
		}
		deliveries := make([]components.Delivery, 0, len(claims))
		for _, cl := range claims {
			stored, found, err := c.db.peek(get, c.group.topic.messageKey(cl.id))
			if err != nil {
				for _, cl := range claims {
					c.release(cl.id, 0)
				}
				return nil, err
			}
			if found { // else it has just been removed
				delivery := decodeDelivery(cl.id, stored)
				delivery.Attempt, delivery.Inherited = cl.attempt, cl.inherited
				deliveries = append(deliveries, delivery)
			}
		}
		if len(deliveries) > 0 {
			return deliveries, nil
		}
	}
}

// await waits until it can claim at least one message.
func (c *consumer) await(ctx context.Context, limit int) ([]claim, error) {
	for ctx.Err() == nil {
		claims, changed, ready, err := c.take(limit)
		if len(claims) > 0 || err != nil {
			return claims, err
		}
		select {
		case <-changed:
		case <-ready:
		case <-ctx.Done():
		case <-c.db.closing:
			return nil, errClosed
		}
	}
	return nil, ctx.Err()
}

// take claims messages, or else returns what to wait for before trying again.
func (c *consumer) take(limit int) (claims []claim, changed <-chan struct{}, ready <-chan time.Time, err error) {
	c.db.mu.Lock()
	defer c.db.mu.Unlock()
	g, t := c.group, c.group.topic
	if c.closed {
		return nil, nil, nil, errConsumerClosed
	}
	if g.removed {
		return nil, nil, nil, components.ErrGroupRemoved
	}
	if claims = g.take(c, limit); len(claims) > 0 {
		return claims, nil, nil, nil
	}
	if t.changed == nil {
		t.changed = make(chan struct{})
	}
	if len(g.released) > 0 {
		ready = time.After(time.Until(g.released[0].readyAt))
	}
	return nil, t.changed, ready, nil
}

// Ack does not wait for a sync: the worst that a crash can do is deliver again.
func (c *consumer) Ack(ctx context.Context, ids ...string) error {
	acks := make([]components.Ack, len(ids))
	for i, id := range ids {
		acks[i] = components.Ack{Consumer: c, ID: id}
	}
	return c.db.update(ctx, func(w *write) error {
		w.lazy = true
		return w.acknowledge(acks)
	})
}

func (c *consumer) Release(_ context.Context, text string, delay time.Duration) error {
	id, err := parseID(text)
	if err == nil {
		c.release(id, delay)
	}
	return err
}

func (c *consumer) release(id uint64, delay time.Duration) {
	c.db.mu.Lock()
	defer c.db.mu.Unlock()
	if cl := c.group.claims[id]; cl != nil && cl.owner == c {
		c.group.release(cl, time.Now().Add(delay))
	}
}

func (c *consumer) Close() error {
	c.db.mu.Lock()
	defer c.db.mu.Unlock()
	if c.closed {
		return nil
	}
	c.closed = true
	for _, cl := range c.group.claims {
		if cl.owner == c {
			cl.inherited = true
			c.group.release(cl, time.Time{})
		}
	}
	c.group.consumers--
	c.group.expires = time.Now().Add(c.grace)
	c.group.topic.dropExpired()
	c.group.topic.wake()
	return nil
}
