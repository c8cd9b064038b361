package txn

import (
	"context"
	"errors"
	"slices"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/observe/metrics"
)

// commit writes the transaction. It calls ordered, if it can, once later
// transactions are sure to see this one.
func (c *Coordinator) commit(ctx context.Context, t *Txn, ordered func()) error {
	if t.empty() {
		return nil
	}
	steps, err := t.plan(c.system)
	if err != nil {
		return err
	}
	start := metrics.Now()
	err = c.commitSteps(ctx, t, steps, ordered)
	recordCommit(t.caller.Metrics, start, steps, err)
	return err
}

func recordCommit(m *metrics.Set, start metrics.Instant, steps []step, err error) {
	outcome := "failed"
	switch {
	case len(steps) == 0:
		return
	case err == nil:
		outcome = "committed"
	case errors.Is(err, components.ErrConflict):
		outcome = "conflict"
	case errors.Is(err, components.ErrDuplicate):
		outcome = "duplicate"
	}
	m.Count(metrics.Commit, metrics.Labels{outcome})
	for i := range steps {
		if s := &steps[i]; s.Message != nil && (err == nil || outcome == "failed") {
			m.Since(start, metrics.Egress, metrics.Labels{s.Topic, s.target.Name, metrics.Success(err)})
		}
	}
}

func (c *Coordinator) commitSteps(ctx context.Context, t *Txn, steps []step, ordered func()) error {
	// A store that is written is the anchor, since its conditions must be atomic with its
	// writes. One that outlasts a crash comes first, since the mark and the outbox must too.
	at := slices.IndexFunc(steps, func(s step) bool { return s.writesState() && !s.volatile() })
	if at < 0 {
		at = slices.IndexFunc(steps, func(s step) bool { return s.writesState() })
	}
	if at >= 0 {
		first := steps[at]
		if first.backend == nil {
			return c.commitToBareStore(ctx, t, first, slices.Delete(steps, at, at+1))
		}
		return c.commitToBackend(ctx, t, first.backend, steps, ordered)
	}
	anchor, err := c.anchorWithoutState(t.seal, steps)
	if err != nil {
		return err
	}
	if anchor == nil {
		_, err := checkApart(ctx, steps)
		return err
	}
	return c.commitToBackend(ctx, t, anchor, steps, ordered)
}

// anchorWithoutState picks the anchor of a transaction that writes no state.
// It returns nil if there are only reads to check.
func (c *Coordinator) anchorWithoutState(seal *Seal, steps []step) (components.Backend, error) {
	var publishes bool
	var anchor components.Backend
	for _, s := range steps {
		switch {
		case s.target == nil:
			return s.backend, nil
		case s.Message != nil:
			if publishes = true; anchor == nil {
				anchor = s.backend
			}
		}
	}
	if anchor == nil {
		anchor = components.BackendOf(seal.Broker)
	}
	if anchor == nil && (publishes || seal.Once.Key != "") {
		return c.system.Backend()
	}
	return anchor, nil
}

func (c *Coordinator) commitToBackend(ctx context.Context, t *Txn, anchor components.Backend, steps []step, ordered func()) error {
	var batch components.Batch
	var apart []step
	for i := range steps {
		if steps[i].backend == anchor {
			steps[i].addTo(&batch)
		} else {
			apart = append(apart, steps[i])
		}
	}
	later, err := checkApart(ctx, apart)
	if err != nil {
		return err
	}

	seal := t.seal
	acks := seal.Ack.Consumer != nil && components.BackendOf(seal.Broker) == anchor
	if acks {
		batch.Acks = []components.Ack{seal.Ack}
	}
	if once := seal.Once; once.Key != "" {
		if len(later) > 0 || seal.Ack.Consumer != nil && !acks {
			once.TTL = max(once.TTL, apartWindow)
		}
		batch.Marks = []components.Mark{once}
	}

	var pending *parcel
	if len(later) == 0 {
		batch.Ordered = ordered
	} else {
		pending = newParcel(t.caller, anchor, later)
		put, err := pending.put(ctx)
		if err != nil {
			return err
		}
		batch.Records = append(batch.Records, put)
	}
	commit := func(ctx context.Context) error { return anchor.Commit(ctx, &batch) }
	if err := commitVia(ctx, chiefComponent(steps, anchor), commit); err != nil {
		return err
	}
	seal.acked, seal.recorded = acks, true
	if pending != nil {
		c.deliverNow(ctx, pending)
	}
	return nil
}

// checkApart tests the conditions of steps outside the anchor, and returns what is left to deliver.
func checkApart(ctx context.Context, steps []step) ([]step, error) {
	var later []step
	for _, s := range steps {
		rest, err := s.checkApart(ctx)
		if err != nil {
			return nil, err
		}
		if rest != nil {
			later = append(later, *rest)
		}
	}
	return later, nil
}
