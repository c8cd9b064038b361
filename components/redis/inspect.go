package redis

import (
	"context"

	"github.com/berth/berth/components"
)

var (
	_             components.Inspector = (*broker)(nil)
	inspectScript                      = newScript("inspect", repeatable)
)

func (b *broker) inspect(ctx context.Context, topic, action string, args ...string) (any, error) {
	key, err := b.userKey(topic)
	if err != nil {
		return nil, err
	}
	return b.pipe.run(ctx, inspectScript, []string{key}, spread([]any{action}, args)...)
}

func (b *broker) Groups(ctx context.Context, topic string) ([]components.GroupStatus, error) {
	reply, err := b.inspect(ctx, topic, "groups")
	var statuses []components.GroupStatus
	for _, group := range list(reply) {
		name, unread, pending := text(list(group)[0]), integer(list(group)[1]), integer(list(group)[2])
		statuses = append(statuses, components.GroupStatus{Group: name, Lag: unread + pending, Pending: pending})
	}
	return statuses, err
}

func (b *broker) entries(ctx context.Context, command, topic, from, to string, limit int) ([]components.Delivery, error) {
	key, err := b.userKey(topic)
	if err != nil || limit <= 0 {
		return nil, err
	}
	reply, err := b.pipe.one(ctx, repeatable, command, key, from, to, "count", limit)
	return b.decodeEntries(reply), err
}

func (b *broker) Read(ctx context.Context, topic, after string, limit int) ([]components.Delivery, error) {
	if after == "" {
		return b.entries(ctx, "xrange", topic, "-", "+", limit)
	}
	if _, err := parseID(after); err != nil {
		return nil, err
	}
	return b.entries(ctx, "xrange", topic, "("+after, "+", limit)
}

func (b *broker) LastID(ctx context.Context, topic string) (string, error) {
	last, err := b.entries(ctx, "xrevrange", topic, "+", "-", 1)
	if len(last) == 0 {
		return "0-0", err
	}
	return last[0].ID, nil
}

func (b *broker) Remove(ctx context.Context, topic string, ids ...string) error {
	for _, id := range ids {
		if _, err := parseID(id); err != nil {
			return err
		}
	}
	_, err := b.inspect(ctx, topic, "remove", ids...)
	return err
}
