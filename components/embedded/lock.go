package embedded

import (
	"context"
	"errors"
	"time"

	"github.com/berth/berth/components"
)

var errNoLease = errors.New("a lock's lease must be positive")

type lockStore struct {
	db     *DB
	prefix []byte
}

// LockStore opens the named lock store. It has no options.
func (db *DB) LockStore(spec components.Spec) (components.LockStore, error) {
	return &lockStore{db: db, prefix: keyOf(tagLock, spec.Name)}, nil
}

func (s *lockStore) Close() error { return nil }

func (s *lockStore) TryLock(ctx context.Context, key, owner string, lease time.Duration) (token uint64, ok bool, err error) {
	if lease <= 0 {
		return 0, false, errNoLease
	}
	stored := append(s.prefix, key...)
	err = s.db.update(ctx, func(w *write) error {
		old, held, err := w.getLive(get, stored)
		if err == nil && !held {
			w.replace(stored, old, append(appendTime(nil, w.after(lease)), owner...))
			token = w.seq
		}
		return err
	})
	if err != nil {
		return 0, false, err
	}
	return token, token != 0, nil
}

func (s *lockStore) Renew(ctx context.Context, key, owner string, lease time.Duration) (components.LockStatus, error) {
	if lease <= 0 {
		return components.LockMissing, errNoLease
	}
	return s.setLease(ctx, key, owner, lease)
}

func (s *lockStore) Unlock(ctx context.Context, key, owner string) (components.LockStatus, error) {
	return s.setLease(ctx, key, owner, 0)
}

func (s *lockStore) setLease(ctx context.Context, key, owner string, lease time.Duration) (components.LockStatus, error) {
	stored, status := append(s.prefix, key...), components.LockOK
	err := s.db.update(ctx, func(w *write) error {
		old, held, err := w.getLive(get, stored)
		switch {
		case !held:
			status = components.LockMissing
		case string(old[numberSize:]) != owner:
			status = components.LockHeldByOther
		case lease == 0:
			w.replace(stored, old, nil)
		default:
			w.replace(stored, old, append(appendTime(nil, w.after(lease)), owner...))
		}
		return err
	})
	return status, err
}
