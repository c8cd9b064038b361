package app

import (
	"context"
	"sync/atomic"

	"github.com/berth/berth/host/internal/wire/fault"
)

// maxWaiting is how many calls may wait at a [Gate].
const maxWaiting = 4096

// Gate holds an ordinary app to its app-max-concurrency. A nil Gate lets all through.
type Gate struct {
	slots   chan struct{}
	waiting atomic.Int32
}

// NewGate returns a gate for that many calls at once, or nil for a limit below 1.
func NewGate(limit int) *Gate {
	if limit < 1 {
		return nil
	}
	return &Gate{slots: make(chan struct{}, limit)}
}

// Enter waits for a turn, which Leave ends.
func (g *Gate) Enter(ctx context.Context) error {
	if g == nil {
		return nil
	}
	defer g.waiting.Add(-1)
	if g.waiting.Add(1) > maxWaiting {
		return fault.Busy.Errorf("%d calls are already waiting for the app, which takes %d at a time", maxWaiting, cap(g.slots))
	}
	select {
	case g.slots <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Leave ends a turn.
func (g *Gate) Leave() {
	if g != nil {
		<-g.slots
	}
}
