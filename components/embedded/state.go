package embedded

import (
	"context"
	"strconv"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/option"
)

const stateHeaderSize = 2 * numberSize

type stateStore struct {
	db     *DB
	prefix []byte
	ttl    time.Duration
}

// StateStore opens the named store. Its one option is ttlInSeconds.
func (db *DB) StateStore(spec components.Spec) (components.StateStore, error) {
	options := option.Read(spec)
	store := &stateStore{db: db, prefix: keyOf(tagState, spec.Name), ttl: options.StateTTL()}
	if err := options.Err(); err != nil {
		return nil, err
	}
	return store, nil
}

func (s *stateStore) Backend() components.Backend { return s.db }
func (s *stateStore) Close() error                { return nil }

func (s *stateStore) Get(ctx context.Context, key string) (components.Item, error) {
	return decodeItem(s.db.read(ctx, get, append(s.prefix, key...)))
}

func (s *stateStore) Peek(_ context.Context, key string) (components.Item, error) {
	return decodeItem(s.db.peek(get, append(s.prefix, key...)))
}

func decodeItem(stored []byte, found bool, err error) (components.Item, error) {
	if err != nil || !found || millisOf(stored) != 0 && expired(stored, time.Now().UnixMilli()) {
		return components.Item{}, err
	}
	return itemOf(stored), nil
}

func itemOf(stored []byte) components.Item {
	return components.Item{Found: true, Value: stored[stateHeaderSize:], ETag: etagOf(stored), Expires: timeOf(stored)}
}

func etagOf(stored []byte) string { return strconv.FormatUint(number(stored[numberSize:]), 10) }

func (s *stateStore) Apply(ctx context.Context, ops []components.StateOp) error {
	return s.db.update(ctx, func(w *write) error { return s.stage(w, ops) })
}

func (s *stateStore) stage(w *write, ops []components.StateOp) error {
	for i := range ops {
		op := &ops[i]
		if op.Listed != nil {
			if err := s.checkListing(w, op.Listed); err != nil {
				return err
			}
			continue
		}
		key := append(s.prefix, op.Key...)
		old, live, err := w.getLive(get, key)
		if err != nil {
			return err
		}
		etag := ""
		if live {
			etag = etagOf(old)
		}
		if err := checkState(op, etag); err != nil {
			return err
		}
		switch {
		case op.Kind == components.Put:
			ttl, expiry := op.TTL, int64(0)
			if ttl == 0 {
				ttl = s.ttl
			}
			if ttl > 0 {
				expiry = w.after(ttl)
			} else if ttl == 0 && live {
				expiry = millisOf(old)
			}
			stored := appendTime(make([]byte, 0, stateHeaderSize+len(op.Value)), expiry)
			w.replace(key, old, append(appendNumber(stored, w.seq), op.Value...))
		case op.Kind == components.Delete && old != nil:
			w.replace(key, old, nil)
		}
	}
	return nil
}

// checkState tests an operation's conditions. The current ETag is "" for a missing key.
func checkState(op *components.StateOp, current string) error {
	if op.ETag != "" && op.ETag != current {
		if _, err := strconv.ParseUint(op.ETag, 10, 64); err != nil {
			return components.ErrInvalidETag
		}
		return components.ErrConflict
	}
	firstWriteLost := op.FirstWrite && op.ETag == "" && op.Kind == components.Put && current != ""
	if firstWriteLost || op.Seen != nil && op.Seen.ETag != current {
		return components.ErrConflict
	}
	return nil
}

func (s *stateStore) Keys(ctx context.Context, prefix, cursor string, limit int) (keys []string, next string, err error) {
	from, to := pageBounds(s.prefix, prefix, cursor)
	now := time.Now().UnixMilli()
	err = s.db.scan(ctx, from, to, func(key, value []byte) bool {
		if len(keys) >= max(limit, 1) {
			next = keys[len(keys)-1]
			return false
		}
		if !expired(value, now) {
			keys = append(keys, string(key[len(s.prefix):]))
		}
		return true
	})
	return keys, next, err
}
