package txn

import (
	"context"
	"slices"
	"strings"
	"sync"
)

// lockTable queues a host's transactions on the keys that they contend for.
// Within one backend it only spares them reruns: conditions at commit keep them correct.
// A lock goes by the key alone, so that sorting gives all takers one order.
type lockTable struct {
	mu    sync.Mutex
	locks map[string]*keyLock
}

type keyLock struct {
	key   string
	turn  chan struct{} // holds one value while locked; waiters are served in order
	users int
}

func (t *lockTable) join(key string) *keyLock {
	t.mu.Lock()
	defer t.mu.Unlock()
	lock := t.locks[key]
	if lock == nil {
		if t.locks == nil {
			t.locks = map[string]*keyLock{}
		}
		lock = &keyLock{key: key, turn: make(chan struct{}, 1)}
		t.locks[key] = lock
	}
	lock.users++
	return lock
}

func (t *lockTable) leave(lock *keyLock) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if lock.users--; lock.users == 0 {
		delete(t.locks, lock.key)
	}
}

// lockSet is the locks that one transaction holds.
type lockSet struct {
	table *lockTable
	locks []*keyLock
}

// acquire locks the keys. To add to those it holds it starts afresh,
// since taking locks out of order could deadlock.
func (s *lockSet) acquire(ctx context.Context, keys []string) error {
	keys = slices.Compact(slices.Sorted(slices.Values(keys)))
	if !slices.ContainsFunc(keys, s.lacks) {
		return nil
	}
	s.release()
	for _, key := range keys {
		lock := s.table.join(key)
		select {
		case lock.turn <- struct{}{}:
			s.locks = append(s.locks, lock)
		case <-ctx.Done():
			s.table.leave(lock)
			return ctx.Err()
		}
	}
	return nil
}

// extend locks those of the keys that are free.
func (s *lockSet) extend(keys []string) {
	for _, key := range keys {
		at, held := s.find(key)
		if held {
			continue
		}
		lock := s.table.join(key)
		select {
		case lock.turn <- struct{}{}:
			s.locks = slices.Insert(s.locks, at, lock)
		default:
			s.table.leave(lock)
		}
	}
}

func (s *lockSet) find(key string) (at int, held bool) {
	return slices.BinarySearchFunc(s.locks, key, func(lock *keyLock, key string) int { return strings.Compare(lock.key, key) })
}

func (s *lockSet) lacks(key string) bool {
	_, held := s.find(key)
	return !held
}

func (s *lockSet) release() {
	for _, lock := range s.locks {
		<-lock.turn
		s.table.leave(lock)
	}
	s.locks = nil
}
