package redis

import (
	"context"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/berth/berth/components"
)

var claimsScript = newScript("claims", repeatable)

func (c *consumer) claims(ctx context.Context, action string, args ...any) ([]components.Delivery, error) {
	reply, err := c.broker.pipe.run(ctx, claimsScript, []string{c.key}, append([]any{action, c.group, c.name}, args...)...)
	return c.broker.decodeEntries(reply), err
}

// groupIsGone looks past the start of the error, where Redis 6 names the script.
func groupIsGone(err error) bool {
	return strings.Contains(err.Error(), "NOGROUP") || hasCode(err, "UNBLOCKED the stream key no longer exists")
}

func (c *consumer) renewInterval() time.Duration { return c.broker.claimTimeout / 5 }

// hold starts renewing the deliveries' claims. It drops any that are already
// held, which come back if Redis was out of reach for longer than the timeout.
func (c *consumer) hold(deliveries []components.Delivery) []components.Delivery {
	now := time.Now()
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.DeleteFunc(deliveries, func(d components.Delivery) bool {
		_, held := c.held[d.ID]
		c.held[d.ID] = now
		return held
	})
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
	var ids []string
	now := time.Now()
	c.mu.Lock()
	for id, received := range c.held {
		readyAt, released := c.released[id]
		if now.Sub(received) >= c.renewInterval()/2 && (!released || readyAt.After(now)) {
			ids = append(ids, id)
		}
	}
	c.mu.Unlock()
	for page := range slices.Chunk(ids, 500) {
		if _, err := c.claims(c.open, "keep", spread(nil, page)...); err != nil {
			if c.open.Err() == nil {
				c.broker.logger.Warn("could not renew the claim on messages in progress", "stream", c.key, "error", err)
			}
			return
		}
	}
}

// takeReady returns the oldest released messages whose delay is over, or else how long until one's is.
func (c *consumer) takeReady(limit int) (ids []string, wait time.Duration) {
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
	ids = ids[:min(limit, len(ids))]
	for _, id := range ids {
		delete(c.released, id)
		delete(c.held, id)
	}
	return ids, wait
}

// redeliver fetches released messages. If it fails, their claims lapse and they
// are reclaimed. Like reclaim, it finishes even if Receive's caller gives up.
func (c *consumer) redeliver(ids []string) ([]components.Delivery, error) {
	deliveries, err := c.claims(c.open, "redeliver", spread(nil, ids)...)
	return c.hold(deliveries), err
}

// reclaim takes over messages from consumers that have died or closed.
func (c *consumer) reclaim(limit int) ([]components.Delivery, error) {
	deliveries, err := c.claims(c.open, "reclaim", millis(c.broker.claimTimeout), limit)
	if err == nil && len(deliveries) == 0 {
		c.nextReclaim = time.Now().Add(c.broker.reclaimInterval)
	}
	return c.hold(deliveries), err
}
