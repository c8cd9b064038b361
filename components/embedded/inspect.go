package embedded

import (
	"bytes"
	"context"
	"maps"
	"slices"

	"github.com/berth/berth/components"
)

var _ components.Inspector = (*broker)(nil)

func (b *broker) Groups(_ context.Context, name string) ([]components.GroupStatus, error) {
	b.db.mu.Lock()
	defer b.db.mu.Unlock()
	t := b.topics[name]
	if t == nil {
		return nil, nil
	}
	var statuses []components.GroupStatus
	for _, name := range slices.Sorted(maps.Keys(t.groups)) {
		g := t.groups[name]
		statuses = append(statuses, components.GroupStatus{Group: name, Lag: g.lag(), Pending: int64(len(g.claims))})
	}
	return statuses, nil
}

// kept returns the range of IDs that may be read.
func (b *broker) kept(name string) (first, end uint64) {
	b.db.mu.Lock()
	defer b.db.mu.Unlock()
	if t := b.topics[name]; t != nil {
		return t.first, t.durable
	}
	return 1, 1
}

func (b *broker) Read(ctx context.Context, topic, after string, limit int) ([]components.Delivery, error) {
	first, end := b.kept(topic)
	if after != "" {
		id, err := parseID(after)
		if err != nil {
			return nil, err
		}
		first = max(first, id+1)
	}
	if limit <= 0 {
		return nil, nil
	}
	prefix := keyOf(tagMessage, b.name, topic)
	var deliveries []components.Delivery
	err := b.db.scan(ctx, appendNumber(prefix, first), appendNumber(prefix, end), func(key, value []byte) bool {
		deliveries = append(deliveries, decodeDelivery(number(key[len(prefix):]), bytes.Clone(value)))
		return len(deliveries) < limit
	})
	return deliveries, err
}

func (b *broker) LastID(_ context.Context, topic string) (string, error) {
	_, end := b.kept(topic)
	return formatID(end - 1), nil
}

func (b *broker) Remove(ctx context.Context, name string, texts ...string) error {
	ids := make([]uint64, len(texts))
	for i, text := range texts {
		var err error
		if ids[i], err = parseID(text); err != nil {
			return err
		}
	}
	slices.Sort(ids)
	return b.db.update(ctx, func(w *write) error {
		if t := b.topics[name]; t != nil {
			t.remove(w, slices.DeleteFunc(slices.Compact(ids), func(id uint64) bool { return !t.has(id) }))
		}
		return nil
	})
}

func (t *topic) remove(w *write, ids []uint64) {
	if len(ids) == 0 {
		return
	}
	t.storeBounds(w, t.first) // the next ID can no longer be told from the last message
	for _, id := range ids {
		w.delete(t.messageKey(id))
		w.set(appendNumber(t.prefix(tagRemoved), id), nil)
		for _, g := range t.groups {
			if g.claims[id] != nil {
				w.delete(appendNumber(g.unacked, id))
			}
		}
	}
	w.applied = append(w.applied, func() {
		t.removed = append(t.removed, ids...)
		slices.Sort(t.removed)
		for _, g := range t.groups {
			for _, id := range ids {
				g.forget(id)
			}
		}
	})
}

func (b *broker) RemoveGroup(ctx context.Context, topic, name string) error {
	return b.db.update(ctx, func(w *write) error {
		t := b.topics[topic]
		if t == nil || t.groups[name] == nil {
			return nil
		}
		g := t.groups[name]
		w.delete(g.key)
		w.deleteRange(g.unacked, prefixEnd(g.unacked))
		w.applied = append(w.applied, func() { g.drop(name) })
		return nil
	})
}
