package txn

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/scope"
)

const (
	outboxFormat = 1
	// outboxLease is how long one host has a parcel to itself. A parcel that is
	// still there afterwards is taken up by the relay, on this host or another.
	outboxLease = 5 * time.Second
	relayEvery  = 2 * time.Second
	relayBatch  = 100
)

// parcel is an outbox record: the steps of a committed transaction that could not join its write.
type parcel struct {
	Format int    `json:"format"`
	Steps  []step `json:"steps"`
	Guard  *guard `json:"guard,omitempty"`

	id    string
	owner *scope.Scope
	home  components.Backend
}

func newParcel(owner *scope.Scope, home components.Backend, steps []step) *parcel {
	return &parcel{Format: outboxFormat, Steps: steps, id: rand.Text(), owner: owner, home: home}
}

func outboxTable(owner *scope.Scope) string { return "outbox/" + owner.Namespace + "/" + owner.AppID }

// put returns the change that stores the parcel, leased to this host.
func (p *parcel) put(ctx context.Context) (components.RecordOp, error) {
	value, err := json.Marshal(p)
	if err != nil {
		return components.RecordOp{}, err
	}
	now, err := p.home.Now(ctx)
	return components.RecordOp{
		Table:  outboxTable(p.owner),
		Record: components.Record{Key: p.id, Value: value, Revision: p.id, Due: now.Add(outboxLease)},
	}, err
}

func (p *parcel) remove(ctx context.Context) error {
	return p.home.Commit(ctx, &components.Batch{Records: []components.RecordOp{
		{Kind: components.Delete, Table: outboxTable(p.owner), Record: components.Record{Key: p.id}},
	}})
}

// deliverNow is the usual way out of the outbox. The transaction has committed,
// so neither a failure here nor the caller's leaving is the caller's concern.
func (c *Coordinator) deliverNow(ctx context.Context, p *parcel) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), outboxLease)
	defer cancel()
	if err := p.deliver(ctx); err != nil {
		p.owner.Logger.WarnContext(ctx, "part of a transaction waits in the outbox", "error", err)
	}
}

func (p *parcel) deliver(ctx context.Context) error {
	for i := range p.Steps {
		if err := p.deliverStep(ctx, i); err != nil {
			return err
		}
	}
	if err := p.remove(ctx); err != nil || p.Guard == nil {
		return err
	}
	store, err := lookup[components.StateStore](p.owner, p.Guard.Store)
	if err != nil {
		return err
	}
	return store.Impl.(components.StateStore).Apply(ctx, []components.StateOp{{Kind: components.Delete, Key: p.Guard.Key}})
}

// deliverStep sends a message at least once. Other steps, wherever a backend
// can take a mark, are applied exactly once: a second time would undo later writes.
func (p *parcel) deliverStep(ctx context.Context, index int) error {
	s := &p.Steps[index]
	if s.Message != nil {
		return s.target.Impl.(components.Broker).Publish(ctx, s.Topic, []components.Message{*s.Message})
	}
	if s.backend == nil {
		for _, op := range s.State {
			if err := s.store().Apply(ctx, []components.StateOp{op}); err != nil {
				return err
			}
		}
		return nil
	}
	batch := components.Batch{Marks: []components.Mark{{Key: OnceKey(p.id, strconv.Itoa(index)), TTL: apartWindow}}}
	s.addTo(&batch)
	// A conflict means that someone has since replaced the records, which is theirs to do.
	if err := s.backend.Commit(ctx, &batch); !errors.Is(err, components.ErrDuplicate) && !errors.Is(err, components.ErrConflict) {
		return err
	}
	return nil
}

// Relay delivers what a crash or an outage left in the app's outbox, until ctx ends.
func (c *Coordinator) Relay(ctx context.Context, owner *scope.Scope) {
	ticker := time.NewTicker(relayEvery)
	defer ticker.Stop()
	for {
		for _, home := range c.backends(owner) {
			for c.relayDue(ctx, owner, home) {
			}
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

// relayDue handles one batch of parcels and reports whether there may be more.
func (c *Coordinator) relayDue(ctx context.Context, owner *scope.Scope, home components.Backend) bool {
	now, err := home.Now(ctx)
	if err != nil {
		return false // the backend is down, which its users are being told
	}
	records, err := home.Due(ctx, outboxTable(owner), now, relayBatch)
	if err != nil {
		return false
	}
	var failure error
	for _, record := range records {
		if err := c.relay(ctx, owner, home, record); err != nil && !errors.Is(err, components.ErrConflict) {
			failure = err
		}
	}
	if failure != nil && ctx.Err() == nil {
		owner.Logger.Warn("the outbox could not be delivered, and will be tried again", "error", failure)
	}
	return len(records) == relayBatch && failure == nil
}

func (c *Coordinator) relay(ctx context.Context, owner *scope.Scope, home components.Backend, record components.Record) error {
	ctx, cancel := context.WithTimeout(ctx, outboxLease)
	defer cancel()
	now, err := home.Now(ctx)
	if err != nil {
		return err
	}
	claim := components.RecordOp{Table: outboxTable(owner), Record: record, IfRevision: record.Revision}
	claim.Revision, claim.Due = rand.Text(), now.Add(outboxLease)
	if err := home.Commit(ctx, &components.Batch{Records: []components.RecordOp{claim}}); err != nil {
		return err
	}

	p := &parcel{id: record.Key, owner: owner, home: home}
	if err := c.unpack(p, record.Value); err != nil {
		return err
	}
	if p.Guard != nil {
		store, err := lookup[components.StateStore](owner, p.Guard.Store)
		if err != nil {
			return err
		}
		committed, err := p.Guard.committed(ctx, store.Impl.(components.StateStore))
		if err != nil {
			return err
		}
		if !committed {
			return p.remove(ctx)
		}
	}
	return p.deliver(ctx)
}

// unpack decodes a stored parcel and finds its steps' components.
func (c *Coordinator) unpack(p *parcel, stored []byte) (err error) {
	if err := json.Unmarshal(stored, p); err != nil {
		return fmt.Errorf("outbox record %s: %w", p.id, err)
	}
	if p.Format != outboxFormat {
		return fmt.Errorf("outbox record %s has format %d, which needs a newer Berth", p.id, p.Format)
	}
	for i := range p.Steps {
		s := &p.Steps[i]
		if s.Message != nil {
			s.target, err = lookup[components.Broker](p.owner, s.Component)
		} else if s.Component != "" {
			s.target, err = lookup[components.StateStore](p.owner, s.Component)
		}
		if err != nil {
			return err
		}
		if err := s.locate(c.system); err != nil {
			return err
		}
	}
	return nil
}

// lookup finds the app's component of that name, if it still implements T.
func lookup[T components.Component](owner *scope.Scope, name string) (*scope.Component, error) {
	if resource := owner.Resources().Components[name]; resource != nil {
		if _, ok := resource.Base().Impl.(T); ok {
			return resource.Base(), nil
		}
	}
	return nil, fmt.Errorf("the outbox holds changes for component %s, which the app does not have", name)
}
