package postgres

import (
	"context"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/option"
)

type lockStore struct{ link }

// LockStore opens a lock.postgresql component.
func (p *Pool) LockStore(ctx context.Context, spec components.Spec) (components.LockStore, error) {
	return p.openLocks(ctx, option.Read(spec), "")
}

func (p *Pool) openLocks(ctx context.Context, options *option.Reader, name string) (components.LockStore, error) {
	own, err := p.join(ctx, options, name)
	if err != nil {
		return nil, err
	}
	return lockStore{own}, nil
}

func (s lockStore) TryLock(ctx context.Context, key, owner string, lease time.Duration) (token uint64, ok bool, err error) {
	if err := checkLength("the lock's name", len(s.space)+len(key)); err != nil {
		return 0, false, err
	}
	err = s.db.get(ctx, writing, `SELECT coalesce(berth.try_lock($1, $2, $3), 0)`, []any{[]byte(s.space + key), []byte(owner), millis(lease)}, &token)
	if err != nil {
		return 0, false, err
	}
	return token, token != 0, nil
}

func (s lockStore) Renew(ctx context.Context, key, owner string, lease time.Duration) (components.LockStatus, error) {
	return s.change(ctx, key, owner, new(millis(lease)))
}

func (s lockStore) Unlock(ctx context.Context, key, owner string) (components.LockStatus, error) {
	return s.change(ctx, key, owner, nil)
}

func (s lockStore) change(ctx context.Context, key, owner string, lease *int64) (status components.LockStatus, err error) {
	err = s.db.get(ctx, writing, `SELECT berth.change_lock($1, $2, $3)`, []any{[]byte(s.space + key), []byte(owner), lease}, &status)
	return status, err
}
