package conformance

import (
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/berth/berth/components"
)

type locks = components.LockStore

// Lock tests a lock store.
func Lock(t *testing.T, s components.LockStore) {
	run(t, "lock", s, map[string]func(*testing.T, locks, string){
		"only the owner renews and unlocks": lockOwnership,
		"a token exposes a stale owner":     lockFencing,
		"one of many contenders wins":       lockContention,
	})
}

// tryLock returns 0 if the lock is held.
func tryLock(t *testing.T, s locks, key, owner string, lease time.Duration) uint64 {
	t.Helper()
	token, ok, err := s.TryLock(t.Context(), key, owner, lease)
	must(t, err)
	equal(t, "a token comes with the lock", token != 0, ok)
	return token
}

func wantStatus(t *testing.T, want components.LockStatus) func(components.LockStatus, error) {
	return func(got components.LockStatus, err error) {
		t.Helper()
		must(t, err)
		equal(t, "status", got, want)
	}
}

func lockOwnership(t *testing.T, s locks, key string) {
	ctx := t.Context()
	wantStatus(t, components.LockMissing)(s.Unlock(ctx, key, "ann"))
	wantStatus(t, components.LockMissing)(s.Renew(ctx, key, "ann", long))
	first := tryLock(t, s, key, "ann", long)
	equal(t, "another's try", tryLock(t, s, key, "bob", long), 0)
	equal(t, "the owner's second try", tryLock(t, s, key, "ann", long), 0)
	wantStatus(t, components.LockHeldByOther)(s.Unlock(ctx, key, "bob"))
	wantStatus(t, components.LockHeldByOther)(s.Renew(ctx, key, "bob", long))
	wantStatus(t, components.LockOK)(s.Renew(ctx, key, "ann", long))
	wantStatus(t, components.LockOK)(s.Unlock(ctx, key, "ann"))
	if second := tryLock(t, s, key, "bob", long); first == 0 || second <= first {
		t.Fatalf("got tokens %d and then %d", first, second)
	}
}

func lockFencing(t *testing.T, s locks, key string) {
	stale := tryLock(t, s, key, "ann", long)
	wantStatus(t, components.LockOK)(s.Renew(t.Context(), key, "ann", brief))
	var fresh uint64
	eventually(t, "the lease ends", func() bool {
		fresh = tryLock(t, s, key, "bob", long)
		return fresh != 0
	})
	if fresh <= stale {
		t.Fatalf("got tokens %d and then %d", stale, fresh)
	}
	wantStatus(t, components.LockHeldByOther)(s.Renew(t.Context(), key, "ann", long))
}

func lockContention(t *testing.T, s locks, key string) {
	var group errgroup.Group
	var winners atomic.Int32
	for i := range 20 {
		group.Go(func() error {
			_, ok, err := s.TryLock(t.Context(), key, strconv.Itoa(i), long)
			if ok {
				winners.Add(1)
			}
			return err
		})
	}
	must(t, group.Wait())
	equal(t, "winners", winners.Load(), 1)
}
