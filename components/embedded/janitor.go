package embedded

import (
	"context"
	"errors"
	"sort"
	"time"

	"github.com/berth/berth/components"
)

const (
	tidyInterval = time.Second
	// sweepBatch is how many expired keys go in one turn at db.mu.
	sweepBatch = 256
)

func (db *DB) tidyUntilClosed() {
	ticker := time.NewTicker(tidyInterval)
	defer ticker.Stop()
	for {
		select {
		case <-db.closing:
			return
		case <-ticker.C:
		}
		short := db.space.refresh()
		err := errors.Join(db.sweep(), db.trim(short), db.syncLazyWrites())
		if err != nil && !errors.Is(err, errClosed) && !errors.Is(err, components.ErrFull) {
			db.logger.Error("the embedded store could not clear out old data", "error", err)
		}
	}
}

// sweep deletes expired state, marks and locks. Readers already ignore them.
func (db *DB) sweep() error {
	var from []byte
	for count := sweepBatch; count == sweepBatch; {
		count = 0
		err := db.update(context.Background(), func(w *write) error {
			w.lazy = true
			if from == nil || millisOf(from[1:]) != db.sweptUntil {
				from = expiryKey(db.sweptUntil, nil)
			}
			reached := w.now
			err := walk(db.kv, from, expiryKey(w.now, nil), func(entry, _ []byte) bool {
				w.delete(entry)
				w.delete(entry[1+numberSize:])
				if count++; count == sweepBatch {
					from, reached = append([]byte(nil), entry...), millisOf(entry[1:])
				}
				return count < sweepBatch
			})
			if err == nil && count == 0 {
				db.sweptUntil = reached
			}
			w.applied = append(w.applied, func() { db.sweptUntil = reached })
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// trim drops the messages that no group needs. When space is short it does not
// wait for the retention time.
func (db *DB) trim(short bool) error {
	var topics []*topic
	db.mu.Lock()
	for _, b := range db.brokers {
		for _, t := range b.topics {
			t.dropExpired()
			if t.first < t.durable && (len(t.groups) > 0 || len(t.removed) > 0) {
				topics = append(topics, t)
			}
		}
	}
	db.mu.Unlock()
	for _, t := range topics {
		err := db.update(context.Background(), func(w *write) error {
			w.lazy = true
			if short {
				return t.trim(w, w.now)
			}
			return t.trim(w, w.now-t.broker.retention.Milliseconds())
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// trim drops the messages that every group has acknowledged and that were published by the cutoff.
func (t *topic) trim(w *write, cutoff int64) error {
	needed := t.first
	if len(t.groups) > 0 {
		needed = t.durable
		for _, g := range t.groups {
			needed = min(needed, max(g.oldest(), t.first))
		}
	}
	var err error
	young := func(offset int) bool {
		young := true
		err = errors.Join(err, walk(w.db.kv, t.messageKey(t.first+uint64(offset)), t.messageKey(needed), func(_, value []byte) bool {
			young = millisOf(value) > cutoff
			return false
		}))
		return young
	}
	first := t.first
	if needed > first && !young(0) {
		first += uint64(sort.Search(int(needed-first), young))
	}
	for first < t.durable && !t.has(first) {
		first++
	}
	if first > t.first {
		t.dropBefore(w, first)
	}
	return err
}

// syncLazyWrites bounds how many acknowledgements a crash can undo. Pebble
// would otherwise keep them in memory until the next sync.
func (db *DB) syncLazyWrites() error {
	return db.update(context.Background(), func(w *write) error {
		if db.seq > db.lastSynced {
			w.set([]byte{tagSequence}, appendNumber(nil, db.seqCeiling))
		}
		return nil
	})
}
