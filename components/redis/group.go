package redis

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/berth/berth/components"
)

const (
	// tombstoneLife is how long a removed group is remembered, for consumers that were out of touch.
	tombstoneLife = 30 * 24 * time.Hour
	// leastGroupLease leaves a transient group time for a few renewals.
	leastGroupLease = 3 * time.Second
)

var (
	groupScript     = newScript("group", repeatable)
	tombstoneScript = newScript("tombstone", repeatable)
)

// tombstoneOf names the key that tells a group that was removed from one that Redis has lost.
func (b *broker) tombstoneOf(stream, group string) string {
	return fmt.Sprintf("%s%s%d:%s%s", b.prefix, removedKeys, len(group), group, strings.TrimPrefix(stream, b.prefix))
}

// RemoveGroup implements [components.Inspector].
func (b *broker) RemoveGroup(ctx context.Context, topic, group string) error {
	stream, err := b.userKey(topic)
	if err != nil {
		return err
	}
	_, err = b.pipe.run(ctx, tombstoneScript, []string{b.tombstoneOf(stream, group)}, millis(tombstoneLife))
	if err == nil || hasCode(err, "NOPERM") {
		_, err = b.pipe.run(ctx, groupScript, []string{stream}, "remove", group)
	}
	b.touch(stream)
	return err
}

// join creates the group if need be, even one that was removed.
func (c *consumer) join(ctx context.Context) error {
	// A user confined to its own keys leaves no tombstones either.
	if _, err := c.broker.pipe.one(ctx, repeatable, "del", c.broker.tombstoneOf(c.key, c.Group)); err != nil && !hasCode(err, "NOPERM") {
		return err
	}
	if c.Latest {
		return c.createGroup(ctx, "$")
	}
	return c.createGroup(ctx, "0")
}

// rejoin is for a group that has gone while its consumer was open.
func (c *consumer) rejoin(ctx context.Context) error {
	removed, err := c.broker.pipe.one(ctx, repeatable, "exists", c.broker.tombstoneOf(c.key, c.Group))
	switch {
	case integer(removed) == 1:
		return components.ErrGroupRemoved
	case err != nil && !hasCode(err, "NOPERM"):
		return err
	}
	// Redis has lost its data, so whatever the stream holds now is new.
	return c.createGroup(ctx, "0")
}

func (c *consumer) createGroup(ctx context.Context, start string) error {
	_, err := c.broker.pipe.run(ctx, groupScript, []string{c.key}, "create", c.Group, start, millis(c.groupLease()))
	return err
}

// groupLease is how long the group outlives a consumer that dies, or 0 for ever.
func (c *consumer) groupLease() time.Duration {
	if !c.Transient {
		return 0
	}
	return max(2*c.broker.claimTimeout, leastGroupLease)
}

func (c *consumer) keepGroup(ctx context.Context, lease time.Duration) error {
	_, err := c.broker.pipe.run(ctx, groupScript, []string{c.key}, "keep", c.Group, "", millis(lease))
	return err
}

// leaveGroup hands back what the consumer holds, and ends a transient group now or after its grace.
func (c *consumer) leaveGroup(ctx context.Context) error {
	if c.Transient && c.Grace <= 0 {
		_, err := c.broker.pipe.run(ctx, groupScript, []string{c.key}, "remove", c.Group)
		c.broker.touch(c.key)
		return err
	}
	_, err := c.claims(ctx, "leave")
	if err == nil && c.Transient {
		err = c.keepGroup(ctx, c.Grace)
	}
	return err
}

// groupIsGone looks past the start of the error, where Redis 6 names the script.
func groupIsGone(err error) bool {
	return strings.Contains(err.Error(), "NOGROUP") || hasCode(err, "UNBLOCKED the stream key no longer exists")
}
