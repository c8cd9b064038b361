package pubsub

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/berth/berth/components"
)

// asideAfter is how many times a delivery waits in its worker's place before it lets others by.
const asideAfter = 4

// handle stays with deliveries until each is acknowledged or handed back.
// limits is nil for a batch, which has no worker's place to give up.
func (g *group) handle(deliveries []components.Delivery, limits *Broker, sent func()) {
	g.begun.Add(1)
	g.handling.Add(1)
	defer g.handling.Add(-1)
	defer sent()
	messages := make([]*held, len(deliveries))
	for i, d := range deliveries {
		messages[i] = &held{Delivery: d, sent: sent}
	}
	for len(messages) > 0 && g.ctx.Err() == nil { // closing the consumer hands back the rest
		messages = g.giveUpRevoked(g.takeTurn(messages, limits, sent))
	}
}

// takeTurn returns the messages that are still unsettled, once their wait is over.
func (g *group) takeTurn(messages []*held, limits *Broker, sent func()) (again []*held) {
	ctx, done := whileClaimed(g.ctx, messages)
	defer done()
	m := g.pick(ctx, &g.turn)
	if m == nil {
		if ctx.Err() == nil {
			<-g.ctx.Done() // the last member is leaving
		}
		return messages
	}
	again, wait := m.deliver(messages)
	sent()
	m.calls.Done()
	// A concurrency of one is a promise of order.
	if len(again) > 0 && again[0].waits >= asideAfter && limits != nil && limits.concurrency > 1 {
		g.standAside(ctx, wait, limits)
	} else {
		g.sleep(ctx, wait)
	}
	return again
}

// giveUpRevoked hands back the messages whose partitions have been taken away, and returns the others.
// A commit that is in doubt is left so: its mark keeps the next owner from repeating it.
func (g *group) giveUpRevoked(messages []*held) []*held {
	return slices.DeleteFunc(messages, func(message *held) bool {
		if message.Claim == nil || message.Claim.Err() == nil {
			return false
		}
		_ = g.consumer.Release(g.ctx, message.ID, 0) // the broker has taken it back either way
		return true
	})
}

// whileClaimed returns a context that also ends when any of the messages is revoked.
func whileClaimed(ctx context.Context, messages []*held) (_ context.Context, done func()) {
	if messages[0].Claim == nil {
		return ctx, func() {}
	}
	ctx, cancel := context.WithCancel(ctx)
	stops := map[context.Context]func() bool{}
	for _, message := range messages {
		if claim := message.Claim; claim.Err() != nil {
			cancel() // AfterFunc would do so a moment later
		} else if stops[claim] == nil {
			stops[claim] = context.AfterFunc(claim, cancel)
		}
	}
	return ctx, func() {
		for _, stop := range stops {
			stop()
		}
		cancel()
	}
}

// laneOf names the messages that one must be handled in order with, or is empty if there are none.
func laneOf(d components.Delivery) string { return cmp.Or(d.Partition, d.Metadata[partitionKey]) }

// standAside waits as one of the queued, so that events which the outage does not concern go on.
func (g *group) standAside(ctx context.Context, wait time.Duration, limits *Broker) {
	g.mu.Lock()
	g.running, g.queued = g.running-1, g.queued+1
	g.freed.Signal()
	g.mu.Unlock()
	g.wake()
	g.sleep(ctx, wait)

	g.mu.Lock()
	defer g.mu.Unlock()
	for g.running >= limits.concurrency {
		g.freed.Wait()
	}
	g.running, g.queued = g.running+1, g.queued-1
}

func (g *group) sleep(ctx context.Context, d time.Duration) {
	if d <= 0 {
		return
	}
	select {
	case <-time.After(d):
	case <-ctx.Done():
	case <-g.ctx.Done():
	}
}

// backOff is the wait after a number of failures: from 200 ms, doubling up to 30 s.
func backOff(failures int) time.Duration {
	return min(100*time.Millisecond<<min(max(failures, 1), 10), 30*time.Second)
}
