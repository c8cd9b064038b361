// Package transfer writes what one backend holds into an empty one of any kind.
package transfer

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/berth/berth/components"
)

// A writer commits after this many entries, or this many bytes.
const batchEntries, batchBytes = 256, 1 << 20

// Destination is a backend that can open components by name.
type Destination interface {
	components.Backend
	StateStore(context.Context, components.Spec) (components.StateStore, error)
	Broker(context.Context, components.Spec) (components.Broker, error)
}

// Writer fills a destination that nobody else uses. It keeps the values that it is given.
type Writer struct {
	To Destination
	// Skip, if set, picks the tables whose records are left out.
	Skip func(table string) bool

	stores        map[string]components.StateStore
	batch         components.Batch
	entries, size int
}

// Close commits what is left.
func (w *Writer) Close(ctx context.Context) error {
	defer func() {
		for _, store := range w.stores {
			store.Close()
		}
	}()
	return w.flush(ctx)
}

func (w *Writer) flush(ctx context.Context) error {
	defer func() { w.batch, w.entries, w.size = components.Batch{}, 0, 0 }()
	return w.To.Commit(ctx, &w.batch)
}

func (w *Writer) added(ctx context.Context, size int) error {
	if w.entries, w.size = w.entries+1, w.size+size; w.entries < batchEntries && w.size < batchBytes {
		return nil
	}
	return w.flush(ctx)
}

// State adds a key, unless it has expired. Its ETag is new.
func (w *Writer) State(ctx context.Context, storeName, key string, value []byte, expires time.Time) (err error) {
	op := components.StateOp{Key: key, Value: value, TTL: components.KeepForever}
	if !expires.IsZero() {
		if op.TTL = time.Until(expires); op.TTL <= 0 {
			return nil
		}
	}
	store := w.stores[storeName]
	if store == nil {
		if store, err = w.To.StateStore(ctx, components.Spec{Name: storeName}); err != nil {
			return err
		}
		if w.stores == nil {
			w.stores = map[string]components.StateStore{}
		}
		w.stores[storeName] = store
	}
	w.batch.State = append(w.batch.State, components.StateWrite{Store: store, Ops: []components.StateOp{op}})
	return w.added(ctx, len(value))
}

// Record adds one of the host's records.
func (w *Writer) Record(ctx context.Context, table string, record components.Record) error {
	if w.Skip != nil && w.Skip(table) {
		return nil
	}
	w.batch.Records = append(w.batch.Records, components.RecordOp{Table: table, Record: record})
	return w.added(ctx, len(record.Value))
}

// Mark adds a mark, unless it has expired.
func (w *Writer) Mark(ctx context.Context, key string, expires time.Time) error {
	if left := time.Until(expires); left > 0 {
		w.batch.Marks = append(w.batch.Marks, components.Mark{Key: key, TTL: left})
	}
	return w.added(ctx, 0)
}

// Group is a consumer group's place: it has acknowledged each message before Next that is not Unfinished.
type Group struct {
	Name       string
	Next       uint64
	Unfinished map[uint64]bool
}

// AddMessage takes a topic's messages in order, each with the id that it had.
type AddMessage func(id uint64, message components.Message) error

// Topic adds a topic. It makes the groups first, so that no message is trimmed before they have had it.
func (w *Writer) Topic(ctx context.Context, brokerName, topic string, groups []Group, messages func(AddMessage) error) (err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("pubsub %s: topic %s: %w", brokerName, topic, err)
		}
	}()
	broker, err := w.To.Broker(ctx, components.Spec{Name: brokerName, Options: components.Options{"maxBacklog": strconv.Itoa(math.MaxInt32)}})
	if err != nil {
		return err
	}
	defer broker.Close()
	consumers := make([]components.Consumer, len(groups))
	for i, g := range groups {
		if consumers[i], err = broker.Subscribe(ctx, components.Subscription{Topic: topic, Group: g.Name}); err != nil {
			return err
		}
		defer consumers[i].Close()
	}
	var ids []uint64
	err = messages(func(id uint64, message components.Message) error {
		ids = append(ids, id)
		w.batch.Publish = append(w.batch.Publish, components.Publication{Broker: broker, Topic: topic, Message: message})
		return w.added(ctx, len(message.Data))
	})
	if err != nil {
		w.batch = components.Batch{} // it names a broker that is about to close
		return err
	}
	err = w.flush(ctx)
	for i := 0; err == nil && i < len(groups); i++ {
		err = groups[i].replay(ctx, consumers[i], ids)
	}
	return err
}

// replay brings a new group to where g is. ids are those that its messages had.
func (g Group) replay(ctx context.Context, consumer components.Consumer, ids []uint64) error {
	received, _ := slices.BinarySearch(ids, g.Next)
	for ids = ids[:received]; len(ids) > 0; {
		deliveries, err := consumer.Receive(ctx, min(len(ids), batchEntries))
		if err != nil {
			return err
		}
		var acked []string
		for i, delivery := range deliveries {
			if !g.Unfinished[ids[i]] {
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
