package redis

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/berth/berth/components"
)

const (
	// claimPage is how many claims one script touches.
	claimPage = 500
	// handedBackAge is one that only a claim which was handed back has. See lua/claims.lua.
	handedBackAge = 10 * 365 * 24 * time.Hour
)

var claimsScript = newScript("claims", repeatable)

// claim is a message that this consumer has received and not yet had acknowledged.
type claim struct {
	renewed   time.Time
	inherited bool
	// finished is set while its acknowledgement has yet to get through.
	finished bool
}

func (c *consumer) script(ctx context.Context, action string, args ...any) (any, error) {
	script := claimsScript
	if action == "reclaim" {
		script = script.with(atMostOnce) // a second would pass over what the first took
	}
	return c.broker.pipe.run(ctx, script, []string{c.key}, append([]any{action, c.Group, c.name}, args...)...)
}

func (c *consumer) claims(ctx context.Context, action string, args ...any) ([]components.Delivery, error) {
	reply, err := c.script(ctx, action, args...)
	return c.broker.decodeEntries(reply), err
}

func (c *consumer) renewInterval() time.Duration { return c.broker.claimTimeout / 5 }

// hold starts renewing the deliveries' claims. It drops any that are already
// held, which come back if Redis was out of reach for longer than the timeout.
func (c *consumer) hold(deliveries []components.Delivery) []components.Delivery {
	now, fresh := time.Now(), deliveries[:0]
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, d := range deliveries {
		if _, held := c.held[d.ID]; !held {
			d.Inherited = d.Attempt > 1
			c.held[d.ID], fresh = claim{renewed: now, inherited: d.Inherited}, append(fresh, d)
		}
	}
	return fresh
}

// settle stops renewing claims.
func (c *consumer) settle(ids ...string) {
	c.mu.Lock()
	for _, id := range ids {
		delete(c.held, id)
		delete(c.released, id)
	}
	c.mu.Unlock()
	c.broker.touch(c.key)
}

// renewClaims costs nothing for messages that are handled quickly. A released
// message that is ready is left to lapse, in case this consumer has paused.
func (c *consumer) renewClaims() {
	var kept, finished []string
	now := time.Now()
	c.mu.Lock()
	for id, held := range c.held {
		readyAt, released := c.released[id]
		switch age := now.Sub(held.renewed); {
		case held.finished:
			finished = append(finished, id)
		case released && readyAt.After(now) && age >= c.broker.claimTimeout/2, !released && age >= c.renewInterval()/2:
			held.renewed = now
			c.held[id], kept = held, append(kept, id)
		}
	}
	c.mu.Unlock()

	err := c.Ack(c.open, finished...)
	for page := range slices.Chunk(kept, claimPage) {
		if err == nil {
			_, err = c.claims(c.open, "keep", spread(nil, page)...)
		}
	}
	if err == nil && c.Transient {
		err = c.keepGroup(c.open, c.groupLease())
	}
	if err != nil && c.open.Err() == nil && !groupIsGone(err) {
		c.broker.logger.Warn("could not renew the claim on messages in progress", "stream", c.key, "error", err)
	}
}

// ready returns the oldest released messages whose delay is over, or else how
// long until one's is. crowded says that no more may join them.
func (c *consumer) ready(limit int) (ids []string, wait time.Duration, crowded bool) {
	wait, now := math.MaxInt64, time.Now()
	c.mu.Lock()
	defer c.mu.Unlock()
	for id, readyAt := range c.released {
		if readyAt.After(now) {
			wait = min(wait, readyAt.Sub(now))
		} else {
			ids = append(ids, id)
		}
	}
	slices.SortFunc(ids, compareIDs)
	return ids[:min(limit, len(ids))], wait, len(c.released) >= c.broker.maxRetrying
}

// redeliver fetches released messages. Like reclaim, it finishes even if Receive's caller gives up.
func (c *consumer) redeliver(ids []string) ([]components.Delivery, error) {
	deliveries, err := c.claims(c.open, "redeliver", spread(nil, ids)...)
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for i, d := range deliveries {
		deliveries[i].Inherited = c.held[d.ID].inherited
	}
	for _, id := range ids { // those that did not come are another consumer's by now
		delete(c.released, id)
		delete(c.held, id)
	}
	for _, d := range deliveries {
		c.held[d.ID] = claim{renewed: time.Now(), inherited: d.Inherited}
	}
	return deliveries, nil
}

// reclaim takes over messages from consumers that have died or closed.
func (c *consumer) reclaim(limit int) ([]components.Delivery, error) {
	timeout, interval := c.broker.claimTimeout, c.broker.reclaimInterval
	// Redis may have been away. Let live consumers renew before judging them dead.
	if grace := time.Until(c.failed.Add(2 * c.renewInterval())); grace > 0 {
		timeout, interval = handedBackAge, min(interval, grace)
	}
	deliveries, err := c.claims(c.open, "reclaim", millis(timeout), limit)
	if err != nil {
		return nil, err
	}
	if len(deliveries) == 0 {
		c.nextReclaim = time.Now().Add(interval)
	} else if c.wary() {
		return c.strays() // these, behind any that were taken unheard
	}
	return c.hold(deliveries), nil
}

// strays returns, oldest first, the messages that Redis has given to this consumer and that it does not hold.
func (c *consumer) strays() ([]components.Delivery, error) {
	reply, err := c.script(c.open, "list")
	var ids []any
	c.mu.Lock()
	for _, id := range list(reply) {
		if _, held := c.held[text(id)]; !held {
			ids = append(ids, id)
		}
	}
	c.mu.Unlock()
	if len(ids) == 0 {
		return nil, err
	}
	deliveries, err := c.claims(c.open, "resume", ids...)
	return c.hold(deliveries), err
}
