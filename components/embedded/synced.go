package embedded

import (
	"context"
	"hash/maphash"
	"sync"
	"sync/atomic"
)

// syncTracker knows which commits have reached the disk. Pebble shows a write
// to readers before it is synced; this lets a reader wait out the difference.
type syncTracker struct {
	seed maphash.Seed
	// writes holds the last commit to any key of each hash. A collision costs
	// a reader a needless wait for a sync that is already under way.
	writes  [4096]atomic.Uint64
	durable atomic.Uint64

	mu       sync.Mutex
	advanced chan struct{} // nil while nobody waits
}

func newSyncTracker() *syncTracker { return &syncTracker{seed: maphash.MakeSeed()} }

func (s *syncTracker) slot(key []byte) uint64 {
	return maphash.Bytes(s.seed, key) % uint64(len(s.writes))
}

// lastWrite returns a commit no earlier than the key's last. Call it after reading the key.
func (s *syncTracker) lastWrite(key []byte) uint64 { return s.writes[s.slot(key)].Load() }

// advance records a sync. The log is written in order, so it covers earlier commits too.
func (s *syncTracker) advance(seq uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if seq <= s.durable.Load() {
		return
	}
	s.durable.Store(seq)
	if s.advanced != nil {
		close(s.advanced)
		s.advanced = nil
	}
}

func (s *syncTracker) wait(ctx context.Context, seq uint64) error {
	for s.durable.Load() < seq {
		s.mu.Lock()
		if s.advanced == nil {
			s.advanced = make(chan struct{})
		}
		advanced := s.advanced
		s.mu.Unlock()
		if s.durable.Load() >= seq {
			break
		}
		select {
		case <-advanced:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
