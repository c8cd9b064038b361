package embedded

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/berth/berth/components"
)

// A copy commits after this many entries, or this many bytes.
const copyEntries, copyBytes = 256, 1 << 20

// Destination is a backend that can open components by name.
type Destination interface {
	components.Backend
	StateStore(context.Context, components.Spec) (components.StateStore, error)
	Broker(context.Context, components.Spec) (components.Broker, error)
}

// CopyTo writes the store's state, records, marks, topics and consumer groups to an
// empty backend of any kind. Neither may be in use. Locks are left out, and ETags are new.
func (db *DB) CopyTo(ctx context.Context, to Destination) error {
	if err := db.enter(); err != nil {
		return err
	}
	defer db.leave()
	c := &copier{db: db, to: to, stores: map[string]components.StateStore{}}
	defer func() {
		for _, store := range c.stores {
			store.Close()
		}
	}()
	for tag, add := range map[byte]adder{tagState: c.addState, tagRecord: c.addRecord, tagMark: c.addMark} {
		if err := c.copyAll(ctx, []byte{tag}, add); err != nil {
			return err
		}
	}
	brokers := map[string]bool{}
	if err := walkPrefix(db.kv, []byte{tagTopic}, func(key, _ []byte) {
		name, _ := cutName(key)
		brokers[name] = true
	}); err != nil {
		return err
	}
	for name := range brokers {
		if err := c.copyBroker(ctx, name); err != nil {
			return fmt.Errorf("pubsub %s: %w", name, err)
		}
	}
	return nil
}

type copier struct {
	db     *DB
	to     Destination
	stores map[string]components.StateStore
	batch  components.Batch
}

// adder puts an entry in the copier's batch. It may keep the value.
type adder func(ctx context.Context, key, value []byte) error

// copyAll adds each entry with the prefix, which it strips, and commits them.
func (c *copier) copyAll(ctx context.Context, prefix []byte, add adder) error {
	var entries, size int
	flush := func() error {
		defer func() { c.batch, entries, size = components.Batch{}, 0, 0 }()
		return c.to.Commit(ctx, &c.batch)
	}
	var failure error
	err := walk(c.db.kv, prefix, prefixEnd(prefix), func(key, value []byte) bool {
		failure = add(ctx, key[len(prefix):], bytes.Clone(value))
		if entries, size = entries+1, size+len(value); failure == nil && (entries >= copyEntries || size >= copyBytes) {
			failure = flush()
		}
		return failure == nil
	})
	if err := errors.Join(err, failure); err != nil {
		return err
	}
	return flush()
}

func (c *copier) addState(ctx context.Context, key, value []byte) (err error) {
	name, key := cutName(key)
	op := components.StateOp{Key: string(key), Value: value[stateHeaderSize:], TTL: components.KeepForever}
	if expires := timeOf(value); !expires.IsZero() {
		if op.TTL = time.Until(expires); op.TTL <= 0 {
			return nil
		}
	}
	store := c.stores[name]
	if store == nil {
		if store, err = c.to.StateStore(ctx, components.Spec{Name: name}); err != nil {
			return err
		}
		c.stores[name] = store
	}
	c.batch.State = append(c.batch.State, components.StateWrite{Store: store, Ops: []components.StateOp{op}})
	return nil
}

func (c *copier) addRecord(_ context.Context, key, value []byte) error {
	table, key := cutName(key)
	c.batch.Records = append(c.batch.Records, components.RecordOp{Table: table, Record: decodeRecord(string(key), value)})
	return nil
}

func (c *copier) addMark(_ context.Context, key, value []byte) error {
	if left := time.Until(timeOf(value)); left > 0 {
		c.batch.Marks = append(c.batch.Marks, components.Mark{Key: string(key), TTL: left})
	}
	return nil
}

func (c *copier) copyBroker(ctx context.Context, name string) error {
	from := &broker{db: c.db, name: name, topics: map[string]*topic{}}
	if err := from.load(); err != nil {
		return err
	}
	to, err := c.to.Broker(ctx, components.Spec{Name: name, Options: components.Options{"maxBacklog": strconv.Itoa(math.MaxInt32)}})
	if err != nil {
		return err
	}
	defer to.Close()
	for _, t := range from.topics {
		if err := c.copyTopic(ctx, t, to); err != nil {
			return fmt.Errorf("topic %s: %w", t.name, err)
		}
	}
	return nil
}

// copyTopic makes the groups first, so that no message is trimmed before they have had it.
func (c *copier) copyTopic(ctx context.Context, t *topic, to components.Broker) error {
	consumers := map[*group]components.Consumer{}
	for name, g := range t.groups {
		consumer, err := to.Subscribe(ctx, components.Subscription{Topic: t.name, Group: name})
		if err != nil {
			return err
		}
		defer consumer.Close()
		consumers[g] = consumer
	}
	var ids []uint64
	err := c.copyAll(ctx, t.messages, func(_ context.Context, key, value []byte) error {
		ids = append(ids, number(key))
		c.batch.Publish = append(c.batch.Publish, components.Publication{Broker: to, Topic: t.name, Message: decodeDelivery(number(key), value).Message})
		return nil
	})
	for g, consumer := range consumers {
		if err == nil {
			err = g.replay(ctx, consumer, ids)
		}
	}
	return err
}

// replay brings a new group to where g is. ids are those that its messages had here.
func (g *group) replay(ctx context.Context, consumer components.Consumer, ids []uint64) error {
	received, _ := slices.BinarySearch(ids, g.ackedUpTo)
	for ids = ids[:received]; len(ids) > 0; {
		deliveries, err := consumer.Receive(ctx, min(len(ids), copyEntries))
		if err != nil {
			return err
		}
		var acked []string
		for i, delivery := range deliveries {
			if g.claims[ids[i]] == nil {
				acked = append(acked, delivery.ID)
			}
		}
		if err := consumer.Ack(ctx, acked...); err != nil {
			return err
		}
		ids = ids[len(deliveries):]
	}
	return nil
}
