package embedded

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/berth/berth/components"
)

var errForeign = refused("the batch names a component that is not in this embedded store")

// Commit implements [components.Backend].
func (db *DB) Commit(ctx context.Context, batch *components.Batch) error {
	return db.update(ctx, func(w *write) error {
		w.ordered = batch.Ordered
		for _, mark := range batch.Marks {
			if err := w.mark(mark); err != nil {
				return err
			}
		}
		acks, err := w.ending(batch)
		if err != nil {
			return err
		}
		w.grows = false // marks alone are let through, or a backlog that has filled the disk could not be worked off
		for _, state := range batch.State {
			store, ok := state.Store.(*stateStore)
			if !ok || store.db != db {
				return errForeign
			}
			if err := store.stage(w, state.Ops); err != nil {
				return err
			}
		}
		for i := range batch.Records {
			if err := w.record(&batch.Records[i]); err != nil {
				return err
			}
		}
		if err := w.publish(batch.Publish); err != nil {
			return err
		}
		return w.acknowledge(acks)
	})
}

// ending returns all that the batch acknowledges, unless the delivery that it ends is over.
func (w *write) ending(batch *components.Batch) ([]components.Ack, error) {
	if batch.Ends.Consumer == nil {
		return batch.Acks, nil
	}
	g, _, err := w.pending(batch.Ends)
	if g == nil {
		return nil, cmp.Or(err, components.ErrAcknowledged)
	}
	return append(slices.Clip(batch.Acks), batch.Ends), nil
}

func markKey(key string) []byte { return append([]byte{tagMark}, key...) }

func (w *write) mark(mark components.Mark) error {
	if mark.TTL <= 0 {
		return refused("a mark needs a positive TTL")
	}
	key := markKey(mark.Key)
	old, live, err := w.getLive(probe, key)
	if err != nil {
		return err
	}
	if live {
		return components.ErrDuplicate
	}
	w.replace(key, old, appendTime(nil, w.after(mark.TTL)))
	return nil
}

// Marked implements [components.Backend].
func (db *DB) Marked(ctx context.Context, key string) (bool, error) {
	value, found, err := db.read(ctx, probe, markKey(key))
	return err == nil && found && !expired(value, time.Now().UnixMilli()), err
}
