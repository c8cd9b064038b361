package pubsub

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/observe/telemetry"
)

var (
	errExpired  = fmt.Errorf("%w: the event has expired", errUnwanted)
	errUnrouted = fmt.Errorf("%w: no route matches the event", errUnwanted)
	errUnwanted = errors.New("not delivered")
)

// held is a message that this host has received, with what its earlier turns left.
type held struct {
	components.Delivery
	// sent is [app.Event.Sent].
	sent func()
	// seal may hold a commit that an outage has held up.
	seal *txn.Seal
	// waits counts the turns that were not the handler's failure, and interruptions those among them that broke off.
	waits, interruptions int
}

// delivery is a message on its way to an app.
type delivery struct {
	app.Event
	received *held
	ctx      context.Context
	span     telemetry.Span
	// outcome is the latest attempt's, as [app.Receiver] defines it.
	outcome error
}

func (d *delivery) failed() bool {
	return d.outcome != nil && !errors.Is(d.outcome, app.ErrDrop) && !errors.Is(d.outcome, errUnwanted)
}

// deliver gives the member a turn at the messages. It returns those that must
// be tried again here, and how long to wait first.
func (m *Member) deliver(messages []*held) (again []*held, wait time.Duration) {
	ctx, done := whileClaimed(m.ctx, messages)
	defer done()
	deliveries, behind := m.openInOrder(ctx, messages)
	byRoute := map[string][]*delivery{}
	for _, d := range deliveries {
		if d.Route != "" {
			byRoute[d.Route] = append(byRoute[d.Route], d)
		} else if d.outcome != nil {
			m.record(metrics.Now(), d)
		}
	}
	for _, batch := range byRoute {
		together := 1
		if m.bulkReceiver() != nil {
			together = len(batch)
		}
		for part := range slices.Chunk(batch, together) {
			m.attemptUnderPolicy(part)
		}
	}
	for _, d := range deliveries {
		if delay, stays := m.settle(d); stays {
			again, wait = append(again, d.received), max(wait, delay)
		}
		d.span.End(d.outcome)
	}
	return append(again, behind...), wait
}

// openInOrder opens the messages that can be handled in one turn. Those of a
// partition must all go in one call, so the rest of them are left for the next.
func (m *Member) openInOrder(ctx context.Context, messages []*held) (opened []*delivery, behind []*held) {
	routes, blocked := map[string]string{}, map[string]bool{} // by lane
	for _, message := range messages {
		key := laneOf(message.Delivery)
		if !blocked[key] {
			d := m.open(ctx, message)
			if route, begun := routes[key]; key == "" || !begun || route == d.Route && m.bulkReceiver() != nil {
				routes[key], opened = d.Route, append(opened, d)
				continue
			}
		}
		blocked[key], behind = true, append(behind, message)
	}
	return opened, behind
}

// bulkReceiver returns nil if events go to the app one by one.
func (m *Member) bulkReceiver() app.BulkReceiver {
	if bulk, takesBulk := m.receiver.(app.BulkReceiver); takesBulk && m.Bulk.Enabled {
		return bulk
	}
	return nil
}

// attempt makes one call to the app with deliveries of one route, and notes each one's outcome.
func (m *Member) attempt(ctx context.Context, batch []*delivery) {
	start, bulk := metrics.Now(), m.bulkReceiver()
	if bulk == nil {
		batch[0].Attempt++
		batch[0].outcome = m.receiver.Deliver(ctx, &batch[0].Event)
		m.record(start, batch[0])
		return
	}
	events := make([]*app.Event, len(batch))
	for i, d := range batch {
		d.Attempt++
		events[i] = &d.Event
	}
	for i, outcome := range bulk.DeliverBulk(ctx, events) {
		batch[i].outcome = outcome
		m.record(start, batch[i])
	}
}

// record counts a delivery's latest outcome, under Dapr's names for them.
func (m *Member) record(start metrics.Instant, d *delivery) {
	status, counts := "success", m.broker.Owner.Metrics
	if d.failed() {
		status = "retry"
	} else if d.outcome != nil {
		status = "drop"
	}
	counts.Since(start, metrics.Ingress, metrics.Labels{m.Topic, m.PubSub, status, status})
	if d.Route != "" {
		counts.Handled(start, "event", !d.failed())
	}
}
