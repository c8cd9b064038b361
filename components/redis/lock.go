package redis

import (
	"context"
	"errors"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/option"
)

var (
	tryLockScript  = newScript("trylock", atMostOnce)
	setLeaseScript = newScript("setlease", atMostOnce)
	errNoLease     = refused("a lock's lease must be positive")
)

type lockStore struct{ link }

// LockStore opens a lock.redis component.
func (p *Pool) LockStore(ctx context.Context, spec components.Spec) (components.LockStore, error) {
	link, err := p.join(ctx, spec, option.Read(spec))
	if err != nil {
		return nil, err
	}
	if !link.atomic {
		return nil, errors.Join(needsOneSlot("locks and their fencing token"), link.Close())
	}
	return &lockStore{link}, nil
}

func (s *lockStore) TryLock(ctx context.Context, name, owner string, lease time.Duration) (token uint64, ok bool, err error) {
	if lease <= 0 {
		return 0, false, errNoLease
	}
	key, err := s.userKey(name)
	if err != nil {
		return 0, false, err
	}
	reply, err := s.pipe.run(ctx, tryLockScript.with(s.write()), []string{key, s.prefix + tokenKey, s.prefix + formatKey}, owner, millis(lease), formatVersion)
	token = uint64(integer(reply))
	return token, token != 0, err
}

func (s *lockStore) Renew(ctx context.Context, name, owner string, lease time.Duration) (components.LockStatus, error) {
	if lease <= 0 {
		return components.LockMissing, errNoLease
	}
	return s.setLease(ctx, name, owner, lease)
}

func (s *lockStore) Unlock(ctx context.Context, name, owner string) (components.LockStatus, error) {
	return s.setLease(ctx, name, owner, 0)
}

func (s *lockStore) setLease(ctx context.Context, name, owner string, lease time.Duration) (components.LockStatus, error) {
	key, err := s.userKey(name)
	if err != nil {
		return components.LockMissing, err
	}
	reply, err := s.pipe.run(ctx, setLeaseScript.with(s.write()), []string{key}, owner, millis(lease))
	if err != nil {
		return components.LockMissing, err
	}
	return components.LockStatus(integer(reply)), nil
}
