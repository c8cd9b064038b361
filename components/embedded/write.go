package embedded

import (
	"context"
	"errors"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/berth/berth/components"
)

const (
	maxKeySize   = 16 << 10
	maxBatchSize = 256 << 20
	// seqBlock is how many commits share one write of the sequence's ceiling.
	seqBlock = 1 << 16
)

// write is a commit in the making. It is built while db.mu is held.
type write struct {
	db    *DB
	batch *pebble.Batch // indexed, so that a condition sees the changes before it
	seq   uint64
	now   int64
	err   error // the first failure of set or delete

	// lazy skips the sync, for changes that a crash may harmlessly undo.
	lazy bool
	// grows is set by changes that a full disk must refuse.
	grows bool
	// finishing lets them into half of its reserve. See [components.Finishing].
	finishing bool
	// ordered is called before the wait for the sync.
	ordered func()
	// applied and durable hold changes to memory. They run under db.mu, once
	// the commit is certain and once it is synced.
	applied, durable []func()

	slots []uint64
}

// getLive reads a value that starts with its expiry. An expired value is
// returned but not live, because its index entry still has to be replaced.
func (w *write) getLive(look lookup, key []byte) (value []byte, live bool, err error) {
	value, found, err := look(w.batch, key)
	return value, found && !expired(value, w.now), err
}

func (w *write) set(key, value []byte) {
	if len(key) > maxKeySize {
		w.fail(refused("a key of %d bytes is over the embedded store's limit of %d", len(key), maxKeySize))
	} else if w.batch.Len()+len(value) > maxBatchSize {
		w.fail(refused("the write is over the embedded store's limit of %d MiB", maxBatchSize>>20))
	} else {
		w.fail(w.batch.Set(key, value, nil))
	}
}

func (w *write) delete(key []byte) { w.fail(w.batch.Delete(key, nil)) }

func (w *write) deleteRange(from, to []byte) { w.fail(w.batch.DeleteRange(from, to, nil)) }

func (w *write) fail(err error) {
	if w.err == nil {
		w.err = err
	}
}

// announce makes [DB.read] of this key wait until the commit is durable.
func (w *write) announce(key []byte) { w.slots = append(w.slots, w.db.synced.slot(key)) }

// replace changes a key whose value starts with its expiry, and keeps the
// expiry index in step. Nil stands for no value.
func (w *write) replace(key, old, value []byte) {
	var was, is int64
	if old != nil {
		was = millisOf(old)
	}
	if value != nil {
		is = millisOf(value)
		w.grows = true
		w.set(key, value)
	} else {
		w.delete(key)
	}
	w.announce(key)
	if was != is && was != 0 {
		w.delete(expiryKey(was, key))
	}
	if was != is && is != 0 {
		w.set(expiryKey(is, key), nil)
		w.db.sweptUntil = min(w.db.sweptUntil, is) // the clock may have been set back
	}
}

func expiryKey(expiry int64, key []byte) []byte {
	return append(appendTime([]byte{tagExpiry}, expiry), key...)
}

// after returns the time d from now, rounded up.
func (w *write) after(d time.Duration) int64 {
	if d%time.Millisecond > 0 {
		return w.now + d.Milliseconds() + 1
	}
	return w.now + d.Milliseconds()
}

// update commits what build writes, unless it fails. Only the building and the
// hand-over to Pebble take turns: concurrent commits share their syncs.
func (db *DB) update(ctx context.Context, build func(*write) error) error {
	if err := errors.Join(ctx.Err(), db.space.blocked()); err != nil {
		return components.WithFate(components.NotAttempted, err)
	}
	if err := db.enter(); err != nil {
		return err
	}
	defer db.leave()
	w := &write{db: db, batch: db.kv.NewIndexedBatch(), finishing: components.IsFinishing(ctx)}
	defer w.batch.Close()

	earlier, err := w.order(build)
	if err == nil && w.ordered != nil {
		w.ordered()
	}
	switch {
	case w.lazy, errors.Is(err, components.ErrConflict) && w.ordered != nil: // its caller will try again
		return err
	case err != nil || w.seq == 0:
		// Nothing was written, but the answer may rest on an unsynced commit.
		if waitErr := db.synced.wait(ctx, earlier); waitErr != nil {
			return waitErr
		}
		return err
	}
	if err := w.batch.SyncWait(); err != nil {
		// After a failed sync, what is in memory no longer says what is on disk.
		pebbleLogger{db.logger}.Fatalf("the embedded store could not sync its log: %v", err)
	}
	db.synced.advance(w.seq)
	if len(w.durable) > 0 {
		db.mu.Lock()
		defer db.mu.Unlock()
		for _, change := range w.durable {
			change()
		}
	}
	return nil
}

// order builds the write and gives it its place in the log. It returns the last
// earlier commit that will be synced, and leaves w.seq zero if there was nothing to write.
func (w *write) order(build func(*write) error) (earlier uint64, err error) {
	db := w.db
	db.mu.Lock()
	defer db.mu.Unlock()
	earlier = db.lastSynced
	w.seq, w.now = db.seq+1, time.Now().UnixMilli()
	if err := build(w); err != nil {
		return earlier, err
	}
	if w.err != nil || w.batch.Empty() {
		w.seq = 0
		return earlier, w.err
	}
	if err := db.space.take(w.batch.Len(), w.grows, w.finishing); err != nil {
		return earlier, err
	}
	ceiling := db.seqCeiling
	if w.seq > ceiling {
		ceiling += seqBlock
		if err := w.batch.Set([]byte{tagSequence}, appendNumber(nil, ceiling), nil); err != nil {
			return earlier, err
		}
	}
	if w.lazy {
		err = db.kv.Apply(w.batch, pebble.NoSync)
	} else {
		for _, slot := range w.slots {
			db.synced.writes[slot].Store(w.seq)
		}
		err = db.kv.ApplyNoSyncWait(w.batch, pebble.Sync)
	}
	if err != nil {
		return earlier, err
	}
	db.seq, db.seqCeiling = w.seq, ceiling
	if !w.lazy {
		db.lastSynced = w.seq
	}
	for _, change := range w.applied {
		change()
	}
	return earlier, nil
}
