package pubsub

import (
	"context"
	"errors"
	"time"

	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/wire/fault"
)

const (
	// busyWait is how long a delivery waits for an app whose queue is full.
	busyWait = 50 * time.Millisecond
	// longestWait is the most that one waits before it looks whether an outage is over.
	longestWait = 2 * time.Second
)

// settle acts on a delivery's outcome. It reports whether the message stays
// with this host to be tried again, and after how long.
func (m *Member) settle(d *delivery) (wait time.Duration, stays bool) {
	logger := m.group.logger
	if d.outcome != nil && d.Seal.InDoubt() && fault.BlameOf(d.outcome) != fault.Outage {
		// Until it is known whether the handler's commit landed, the event can have no other outcome.
		if done, err := m.service.Transactions.Resume(d.ctx, &d.Seal); done || err != nil {
			d.outcome = err
		}
	}
	d.received.seal = &d.Seal

	var err error
	switch {
	case d.outcome == nil:
		err = m.acknowledge(&d.Seal)
	case d.failed() && d.ctx.Err() != nil:
		return 0, true // cut short by the host, so not the app's failure
	case d.failed() && fault.Waits(d.outcome, d.received.interruptions):
		return m.postpone(d), true
	case m.DeadLetterTopic != "" && !errors.Is(d.outcome, errUnrouted):
		if err = m.deadLetter(d); err != nil && d.ctx.Err() != nil {
			return 0, true
		} else if err != nil {
			logger.ErrorContext(d.ctx, "the dead letter could not be published; the event will be delivered again", "error", err)
			return m.retry(d)
		}
	case d.failed():
		logger.WarnContext(d.ctx, "event failed and will be delivered again", "id", string(d.Envelope.ID()), "attempt", d.Attempt, "error", d.outcome)
		return m.retry(d)
	default:
		logger.WarnContext(d.ctx, "event dropped", "id", string(d.Envelope.ID()), "reason", d.outcome)
		err = m.acknowledge(&d.Seal)
	}
	if err != nil {
		return longestWait, true
	}
	return 0, false
}

// postpone has a message wait out a setback that is not its handler's failure.
func (m *Member) postpone(d *delivery) (wait time.Duration) {
	message := d.received
	if message.Attempt = d.Attempt; fault.KindOf(d.outcome) == fault.Busy {
		return busyWait
	}
	if fault.BlameOf(d.outcome) == fault.Interruption {
		message.interruptions++
	}
	if message.waits++; message.waits == 1 {
		m.group.logger.WarnContext(d.ctx, "event waits, and uses no attempt", "id", string(d.Envelope.ID()), "error", d.outcome)
	}
	return min(backOff(message.waits), longestWait)
}

func (m *Member) acknowledge(seal *txn.Seal) error {
	return m.persist(m.ctx, func() error { return m.service.Transactions.Finish(m.ctx, seal) })
}

// persist keeps trying while the broker is away, so that an outage does not repeat work.
func (m *Member) persist(ctx context.Context, finish func() error) error {
	for failures := 1; ; failures++ {
		err := finish()
		if fault.BlameOf(err) != fault.Outage || ctx.Err() != nil || m.group.ctx.Err() != nil {
			return err
		}
		if failures == 1 {
			m.group.logger.Warn("an event's outcome cannot be stored; trying again until it can", "error", err)
		}
		m.group.sleep(ctx, min(backOff(failures), time.Second))
	}
}

// retry hands a message back to the broker, unless those behind it in its partition must wait for it.
func (m *Member) retry(d *delivery) (wait time.Duration, stays bool) {
	wait = backOff(d.Attempt)
	if laneOf(d.received.Delivery) == "" && m.group.consumer.Release(m.ctx, d.received.ID, wait) == nil {
		return 0, false
	}
	d.received.Attempt = d.Attempt + 1
	return wait, true
}
