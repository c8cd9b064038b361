package embedded

import (
	"bytes"
	"context"
	"errors"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/transfer"
)

// Destination is a backend that can open components by name.
type Destination interface {
	components.Backend
	StateStore(context.Context, components.Spec) (components.StateStore, error)
	Broker(context.Context, components.Spec) (components.Broker, error)
}

// CopyTo writes the store's state, records, marks, topics and consumer groups to an
// empty backend of any kind. Neither may be in use. Locks are left out, and ETags are new.
func (db *DB) CopyTo(ctx context.Context, to Destination) (err error) {
	if err := db.enter(); err != nil {
		return err
	}
	defer db.leave()
	w := &transfer.Writer{To: to}
	defer func() { err = errors.Join(err, w.Close(ctx)) }()
	for tag, add := range map[byte]func(key, value []byte) error{
		tagState: func(key, value []byte) error {
			store, key := cutName(key)
			return w.State(ctx, store, string(key), value[stateHeaderSize:], timeOf(value))
		},
		tagRecord: func(key, value []byte) error {
			table, key := cutName(key)
			return w.Record(ctx, table, decodeRecord(string(key), value))
		},
		tagMark: func(key, value []byte) error { return w.Mark(ctx, string(key), timeOf(value)) },
	} {
		if err := db.copyAll([]byte{tag}, add); err != nil {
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
		if err := db.copyBroker(ctx, name, w); err != nil {
			return err
		}
	}
	return nil
}

// copyAll adds each entry with the prefix, which it strips. add may keep the value.
func (db *DB) copyAll(prefix []byte, add func(key, value []byte) error) (failure error) {
	err := walk(db.kv, prefix, prefixEnd(prefix), func(key, value []byte) bool {
		failure = add(key[len(prefix):], bytes.Clone(value))
		return failure == nil
	})
	return errors.Join(err, failure)
}

func (db *DB) copyBroker(ctx context.Context, name string, w *transfer.Writer) error {
	from := &broker{db: db, name: name, topics: map[string]*topic{}}
	if err := from.load(); err != nil {
		return err
	}
	for _, t := range from.topics {
		var groups []transfer.Group
		for name, g := range t.groups {
			place := transfer.Group{Name: name, Next: g.ackedUpTo, Unfinished: map[uint64]bool{}}
			for id := range g.claims {
				place.Unfinished[id] = true
			}
			groups = append(groups, place)
		}
		if err := w.Topic(ctx, name, t.name, groups, func(add transfer.AddMessage) error {
			return db.copyAll(t.messages, func(key, value []byte) error { return add(number(key), decodeDelivery(number(key), value).Message) })
		}); err != nil {
			return err
		}
	}
	return nil
}
