package embedded

import (
	"encoding/binary"
	"errors"
	"slices"
	"strconv"

	"github.com/cockroachdb/pebble/v2"

	"github.com/berth/berth/components"
)

// topic is a log of messages with consecutive IDs, so a reader goes straight
// to the one it wants. db.mu guards its fields.
type topic struct {
	broker   *broker
	name     string
	messages []byte // key prefix
	stored   bool

	first   uint64   // lower IDs have been trimmed
	durable uint64   // lower IDs are synced, and may be delivered
	next    uint64   // the ID of the next message
	removed []uint64 // sorted IDs, from first on, that have no message
	groups  map[string]*group

	changed chan struct{} // nil while no consumer waits
}

func (b *broker) newTopic(name string) *topic {
	return &topic{
		broker: b, name: name, messages: keyOf(tagMessage, b.name, name),
		first: 1, durable: 1, next: 1, groups: map[string]*group{},
	}
}

func (t *topic) prefix(tag byte) []byte      { return keyOf(tag, t.broker.name, t.name) }
func (t *topic) messageKey(id uint64) []byte { return appendNumber(t.messages, id) }

func (t *topic) storeBounds(w *write, first uint64) {
	w.set(append(keyOf(tagTopic, t.broker.name), t.name...), appendNumber(appendNumber(nil, first), t.next))
}

func (t *topic) load() error {
	kv := t.broker.db.kv
	iter, err := kv.NewIter(&pebble.IterOptions{LowerBound: t.messageKey(t.next), UpperBound: prefixEnd(t.messages)})
	if err != nil {
		return err
	}
	if iter.Last() {
		t.next = number(iter.Key()[len(t.messages):]) + 1
	}
	t.durable = t.next
	err = errors.Join(
		iter.Close(),
		walkPrefix(kv, t.prefix(tagRemoved), func(id, _ []byte) { t.removed = append(t.removed, number(id)) }),
		walkPrefix(kv, t.prefix(tagGroup), func(name, value []byte) {
			t.groups[string(name)] = t.newGroup(string(name), number(value))
		}),
	)
	for _, g := range t.groups {
		g.inheritedUpTo = t.next
		err = errors.Join(err, walkPrefix(kv, g.unacked, func(id, _ []byte) { g.restore(number(id)) }))
	}
	return err
}

// has reports whether the topic keeps a message with this ID.
func (t *topic) has(id uint64) bool {
	_, removed := slices.BinarySearch(t.removed, id)
	return t.first <= id && id < t.next && !removed
}

// countFrom returns how many kept messages have this ID or a later one.
func (t *topic) countFrom(id uint64) int64 {
	id = max(id, t.first)
	i, _ := slices.BinarySearch(t.removed, id)
	return int64(t.next-id) - int64(len(t.removed)-i)
}

// backlog is the slowest group's lag, or everything if there is no group.
func (t *topic) backlog() int64 {
	if len(t.groups) == 0 {
		return t.countFrom(t.first)
	}
	var most int64
	for _, g := range t.groups {
		most = max(most, g.lag())
	}
	return most
}

// dropBefore has w delete every message with a lower ID.
func (t *topic) dropBefore(w *write, first uint64) {
	t.storeBounds(w, first)
	w.deleteRange(t.messageKey(t.first), t.messageKey(first))
	if len(t.removed) > 0 && t.removed[0] < first {
		w.deleteRange(t.prefix(tagRemoved), appendNumber(t.prefix(tagRemoved), first))
	}
	w.applied = append(w.applied, func() {
		i, _ := slices.BinarySearch(t.removed, first)
		t.first, t.removed = first, t.removed[i:]
	})
}

func (t *topic) wake() {
	if t.changed != nil {
		close(t.changed)
		t.changed = nil
	}
}

func encodeMessage(now int64, message components.Message) []byte {
	b := appendTime(make([]byte, 0, numberSize+1+len(message.Data)+64*len(message.Metadata)), now)
	b = binary.AppendUvarint(b, uint64(len(message.Metadata)))
	for key, value := range message.Metadata {
		b = appendName(appendName(b, key), value)
	}
	return append(b, message.Data...)
}

// decodeDelivery keeps stored.
func decodeDelivery(id uint64, stored []byte) components.Delivery {
	delivery := components.Delivery{ID: formatID(id)}
	count, n := binary.Uvarint(stored[numberSize:])
	delivery.Data = stored[numberSize+n:]
	if count > 0 {
		delivery.Metadata = make(map[string]string, count)
	}
	for range count {
		var key string
		key, delivery.Data = cutName(delivery.Data)
		delivery.Metadata[key], delivery.Data = cutName(delivery.Data)
	}
	return delivery
}

func formatID(id uint64) string { return strconv.FormatUint(id, 10) }

func parseID(text string) (uint64, error) {
	id, err := strconv.ParseUint(text, 10, 63)
	if err != nil {
		return 0, refused("%q is not the ID of a message in the embedded store", text)
	}
	return id, nil
}
