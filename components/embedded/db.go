// Package embedded keeps state, topics, locks and the host's records in one
// directory, and commits to all of them in one atomic write.
//
//	db, err := embedded.Open(dir, logger)
//	...
//	defer db.Close()
//	store, err := db.StateStore(components.Spec{Name: "statestore"})
//
// Components of one kind and name share their data. One process at a time may
// open a directory.
package embedded

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/mounts"
	"github.com/berth/berth/internal/option"
)

// ErrInUse means that the directory is already open, here or in another process.
var ErrInUse = errors.New("already in use by another host")

var errClosed = components.WithFate(components.NotAttempted, errors.New("the embedded store is closed"))

func refused(format string, args ...any) error {
	return components.WithFate(components.Refused, fmt.Errorf(format, args...))
}

// DB is an open store. It is the [components.Backend] of the components it opens.
type DB struct {
	kv      *pebble.DB
	dirLock *pebble.Lock
	logger  *slog.Logger
	space   *space
	synced  *syncTracker

	inMemory bool

	// open is read-locked by every call that uses kv, so that Close can wait for them.
	open     sync.RWMutex
	closing  chan struct{}
	stopOnce sync.Once
	janitor  sync.WaitGroup

	// mu orders commits and guards what follows, topics and groups included.
	// It is never held while waiting for a sync.
	mu         sync.Mutex
	seq        uint64 // of the last commit
	seqCeiling uint64 // stored; no commit before a restart had a greater seq
	lastSynced uint64 // of the last commit that asked for a sync
	sweptUntil int64  // the expiry index is empty before this time
	brokers    map[string]*broker
	dueHeads   map[string]*dueHead
}

var _ components.Backend = (*DB)(nil)

// Open opens the store in dir, creating it if need be. A nil logger discards.
func Open(dir string, logger *slog.Logger) (*DB, error) {
	db, err := open(mounts.Under(dir), dir, 0, logger)
	if err != nil {
		return nil, fmt.Errorf("data directory %s: %w", dir, err)
	}
	return db, nil
}

// OpenInMemory opens a store that lasts until it is closed, and refuses writes
// once it holds limit bytes.
func OpenInMemory(limit int64, logger *slog.Logger) (*DB, error) {
	if limit <= 0 {
		return nil, errors.New("an in-memory store's limit must be positive")
	}
	return open(vfs.NewMem(), "memory", limit, logger)
}

// open measures free space against memoryLimit if it is set, and otherwise asks fs.
func open(fs vfs.FS, dir string, memoryLimit int64, logger *slog.Logger) (*DB, error) {
	db := &DB{
		logger:   option.Logger(logger),
		synced:   newSyncTracker(),
		inMemory: memoryLimit > 0,
		closing:  make(chan struct{}),
		brokers:  map[string]*broker{},
		dueHeads: map[string]*dueHead{},
	}
	db.space = diskSpace(fs, dir, db.logger)
	if db.inMemory {
		db.space = memorySpace(fs, dir, memoryLimit, db.logger)
	}
	var err error
	if db.dirLock, err = claimDirectory(fs, dir); err != nil {
		return nil, err
	}
	if db.kv, err = pebble.Open(dir, db.pebbleOptions(fs)); err != nil {
		return nil, errors.Join(err, db.dirLock.Close())
	}
	db.space.patient.Store(true)
	ceiling, _, err := get(db.kv, []byte{tagSequence})
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	if ceiling != nil {
		db.seq = number(ceiling)
		db.seqCeiling, db.lastSynced = db.seq, db.seq
		db.synced.advance(db.seq)
	}
	db.janitor.Go(db.tidyUntilClosed)
	return db, nil
}

func (db *DB) pebbleOptions(fs vfs.FS) *pebble.Options {
	options := &pebble.Options{
		FS:                 patientFS{fs, db.space},
		Lock:               db.dirLock,
		FormatMajorVersion: pebble.FormatWALSyncChunks,
		Logger:             pebbleLogger{db.logger},
		// Both grow from almost nothing. Memtables are charged to the cache.
		CacheSize:                   48 << 20,
		MemTableSize:                memTableSize,
		MemTableStopWritesThreshold: 4,
		L0StopWritesThreshold:       24,
	}
	options.Levels[0].FilterPolicy = bloom.FilterPolicy(10) // deeper levels inherit it
	return options
}

// Close waits for calls in progress and closes the store. Later calls fail.
func (db *DB) Close() error {
	err := errClosed
	db.stopOnce.Do(func() {
		close(db.closing)
		if db.space.stalled.Load() > 0 {
			// Pebble cannot stop mid-write. The next Open recovers as after a crash.
			err = fmt.Errorf("closing the embedded store: %w on its disk", components.ErrFull)
			return
		}
		db.janitor.Wait()
		db.open.Lock()
		defer db.open.Unlock()
		err = errors.Join(db.kv.Close(), db.dirLock.Close())
	})
	return err
}

// enter admits a call, which must then leave. Calls do not nest.
func (db *DB) enter() error {
	db.open.RLock()
	select {
	case <-db.closing:
		db.open.RUnlock()
		return errClosed
	default:
		return nil
	}
}

func (db *DB) leave() { db.open.RUnlock() }

// InMemory reports whether the store's data ends with it.
func (db *DB) InMemory() bool { return db.inMemory }

// InProcess reports that a commit's reply cannot be lost on its way.
func (db *DB) InProcess() bool { return true }

// Now implements [components.Backend].
func (db *DB) Now(context.Context) (time.Time, error) { return time.Now(), nil }

// peek returns a key's value, durable or not.
func (db *DB) peek(look lookup, key []byte) ([]byte, bool, error) {
	if err := db.enter(); err != nil {
		return nil, false, err
	}
	defer db.leave()
	return look(db.kv, key)
}

// read returns a key's value once a crash can no longer take it back.
func (db *DB) read(ctx context.Context, look lookup, key []byte) ([]byte, bool, error) {
	value, found, err := db.peek(look, key)
	if err != nil {
		return nil, false, err
	}
	return value, found, db.synced.wait(ctx, db.synced.lastWrite(key))
}

// scan is [walk] for a call that has not entered. What it saw is durable when it returns.
func (db *DB) scan(ctx context.Context, from, to []byte, visit func(key, value []byte) bool) error {
	return db.durably(ctx, func() error { return walk(db.kv, from, to, visit) })
}

func (db *DB) durably(ctx context.Context, read func() error) error {
	if err := db.enter(); err != nil {
		return err
	}
	err := read()
	db.leave()
	if err != nil {
		return err
	}
	db.mu.Lock()
	seen := db.lastSynced
	db.mu.Unlock()
	return db.synced.wait(ctx, seen)
}

type pebbleLogger struct{ logger *slog.Logger }

func (l pebbleLogger) Infof(format string, args ...any) {
	l.logger.Debug("embedded store", "detail", fmt.Sprintf(format, args...))
}

func (l pebbleLogger) Errorf(format string, args ...any) {
	l.logger.Error("embedded store", "error", fmt.Sprintf(format, args...))
}

// Fatalf must not return: Pebble calls it when going on could lose data.
func (l pebbleLogger) Fatalf(format string, args ...any) {
	l.Errorf(format, args...)
	pebble.DefaultLogger.Fatalf(format, args...)
}
