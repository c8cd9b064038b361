package txn

import (
	"context"
	"errors"
	"slices"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// commit is a transaction's write to its anchor, with what follows from it.
type commit struct {
	submission
	txn *Txn
	// resources are those that the write names.
	resources *scope.Resources
	// parcel is nil unless part of the transaction goes through the outbox.
	parcel *parcel
	// posting is nil unless it has messages for the outbox's queue.
	posting *posting
	// acks is set if the write acknowledges the seal's delivery.
	acks bool
	// apart is set if some of the conditions were checked before the write.
	apart bool
}

// submit sends a commit. One that an outage holds up stays with the seal, so
// that the handler need not run again, and cannot while the outcome is open.
func (c *Coordinator) submit(ctx context.Context, seal *Seal, w *commit) error {
	seal.unsent = nil
	err := w.run(ctx)
	if errors.Is(err, components.ErrAcknowledged) && !w.open {
		seal.acked = true
	}
	switch fate := components.FateOf(err); {
	case fate == components.Done:
		seal.acked, seal.recorded = w.acks, true
	case fate == components.InDoubt && !errors.Is(err, errUnknowable), fate == components.NotAttempted && !w.apart:
		seal.unsent = w
		return err
	case !errors.Is(err, errLandedEarlier):
		return err
	case w.parcel != nil && !w.parcel.landed(ctx):
		w.parcel = nil // it was another host's commit after all, or the relay will see to it
	}
	w.posting.committed()
	if w.parcel != nil {
		c.deliverNow(ctx, w.parcel)
	}
	if w.posting != nil {
		w.posting.deliverNow(ctx)
	}
	return w.txn.done(nil)
}

// Resume sends the commit that an outage left with the seal, and reports whether the work is done.
func (c *Coordinator) Resume(ctx context.Context, seal *Seal) (done bool, err error) {
	w := seal.unsent
	if w == nil {
		return false, nil
	}
	if w.resources != w.txn.caller.Resources() {
		// Its components may be closed. The mark still lets only one commit through.
		seal.unsent, seal.Inherited = nil, seal.Inherited || w.open
		return false, nil
	}
	err = c.submit(seal.context(ctx), seal, w)
	if components.FateOf(err) == components.Refused {
		return errors.Is(err, components.ErrDuplicate), nil
	}
	return err == nil, err
}

// context lets work that has been accepted finish on a backend that takes no more.
func (s *Seal) context(ctx context.Context) context.Context {
	if s.Ack.Consumer != nil || len(s.Records) > 0 {
		return components.Finishing(ctx)
	}
	return ctx
}

// commit writes the transaction. It calls ordered, if it can, once later
// transactions are sure to see this one.
func (c *Coordinator) commit(ctx context.Context, t *Txn, ordered func()) error {
	if t.empty() {
		return t.done(nil)
	}
	steps, err := t.plan(c.system)
	if err != nil {
		return err
	}
	start := metrics.Now()
	err = c.commitSteps(t.seal.context(ctx), t, steps, ordered)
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
	if t.borrowed() {
		if t.session == nil && !slices.ContainsFunc(steps, func(s step) bool { return s.backend != steps[0].backend }) {
			return c.commitToBackend(ctx, t, steps[0].backend, steps, ordered) // even reads are checked in their place in a convoy
		}
		if err := t.awaitConvoys(ctx); err != nil { // since some conditions are checked apart
			return err
		}
	}
	if t.session != nil {
		return c.commitToBackend(ctx, t, t.session.Backend(), steps, ordered)
	}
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
	anchor, err := c.anchorWithoutState(t, steps)
	if err != nil {
		return err
	}
	if anchor == nil {
		_, err := checkApart(ctx, steps)
		return t.done(err)
	}
	return c.commitToBackend(ctx, t, anchor, steps, ordered)
}

// anchorWithoutState picks the anchor of a transaction that writes no state.
// It returns nil if there are only reads to check.
func (c *Coordinator) anchorWithoutState(t *Txn, steps []step) (components.Backend, error) {
	seal := t.seal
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
	if anchor == nil && slices.ContainsFunc(steps, func(s step) bool { return s.keyed() }) {
		anchor = stateBackend(t.caller) // to queue behind the transactions that do write
	}
	if anchor == nil {
		anchor = components.BackendOf(seal.Broker)
	}
	if anchor == nil && (publishes || seal.Once.Key != "") {
		return c.system.Backend()
	}
	return anchor, nil
}

// stateBackend returns the backend of all the app's durable stores, or nil if they do not have one and the same.
func stateBackend(caller *scope.Scope) (shared components.Backend) {
	for _, resource := range caller.Resources().Components {
		store, isStore := resource.Base().Impl.(components.StateStore)
		if !isStore {
			continue
		}
		switch s := (step{backend: components.BackendOf(store)}); {
		case s.volatile():
		case s.backend == nil || shared != nil && s.backend != shared:
			return nil
		default:
			shared = s.backend
		}
	}
	return shared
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
		batch.Ends = seal.Ack
	}
	if once := seal.Once; once.Key != "" {
		if len(later) > 0 || seal.Ack.Consumer != nil && !acks {
			once.TTL = max(once.TTL, apartWindow)
		}
		batch.Marks = []components.Mark{once}
	}

	pending, post, err := c.pack(ctx, t.caller, anchor, later, false)
	defer post.unlock()
	if err != nil {
		return fault.OfBackend(err)
	}
	batch.Records = append(batch.Records, post.puts()...)
	if pending == nil {
		batch.Ordered = post.alsoUnlocking(ordered)
	} else {
		put, err := pending.put(ctx)
		if err != nil {
			return err
		}
		batch.Records = append(batch.Records, put)
	}
	send, err := c.route(ctx, t, anchor, &batch, len(apart) == 0 && post == nil)
	if err != nil {
		return err
	}
	return c.submit(ctx, seal, &commit{
		submission: submission{via: chiefComponent(steps, anchor), operation: "commit", send: send},
		txn:        t, resources: t.caller.Resources(), parcel: pending, posting: post, acks: acks,
		apart: slices.ContainsFunc(apart, func(s step) bool { return s.Message == nil }),
	})
}

// checkApart tests the conditions of steps outside the anchor, and returns what is left to deliver.
func checkApart(ctx context.Context, steps []step) ([]step, error) {
	var later []step
	for _, s := range steps {
		rest, err := s.checkApart(ctx)
		if err != nil {
			return nil, fault.OfBackend(err)
		}
		if rest != nil {
			later = append(later, *rest)
		}
	}
	return later, nil
}
