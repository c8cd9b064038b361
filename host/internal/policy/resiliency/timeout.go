package resiliency

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// timeout is context.WithTimeout with the timer put off until something waits
// on it. A guest that computes, or a read from memory, only ever asks for Err,
// and the timer would be most of what a policy adds to a healthy call.
type timeout struct {
	parent   context.Context
	deadline time.Time

	mu       sync.Mutex
	released atomic.Bool
	armed    atomic.Pointer[armedTimeout]
}

type armedTimeout struct {
	context.Context
	cancel context.CancelFunc
}

func withTimeout(parent context.Context, d time.Duration) (context.Context, func()) {
	t := &timeout{parent: parent, deadline: time.Now().Add(d)}
	return t, t.release
}

func (t *timeout) arm() context.Context {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.armed.Load() == nil {
		ctx, cancel := context.WithDeadline(t.parent, t.deadline)
		if t.released.Load() {
			cancel()
		}
		t.armed.Store(&armedTimeout{ctx, cancel})
	}
	return t.armed.Load()
}

func (t *timeout) release() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.released.Store(true)
	if armed := t.armed.Load(); armed != nil {
		armed.cancel()
	}
}

func (t *timeout) Done() <-chan struct{} { return t.arm().Done() }

func (t *timeout) Err() error {
	if armed := t.armed.Load(); armed != nil {
		return armed.Err()
	}
	if t.released.Load() || t.parent.Err() != nil || time.Until(t.deadline) <= 0 {
		return t.arm().Err()
	}
	return nil
}

func (t *timeout) Deadline() (time.Time, bool) {
	if earlier, ok := t.parent.Deadline(); ok && earlier.Before(t.deadline) {
		return earlier, true
	}
	return t.deadline, true
}

// Value goes through the armed context, so that its children attach to it without a goroutine.
func (t *timeout) Value(key any) any {
	if armed := t.armed.Load(); armed != nil {
		return armed.Value(key)
	}
	return t.parent.Value(key)
}
