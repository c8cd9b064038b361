package txn

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/scope"
)

const (
	relayEvery = 2 * time.Second
	relayBatch = 100
)

// Relay delivers what a crash or an outage left in the app's outbox, until ctx ends.
func (c *Coordinator) Relay(ctx context.Context, owner *scope.Scope) {
	ticker := time.NewTicker(relayEvery)
	defer ticker.Stop()
	for {
		for _, home := range c.places(owner) {
			if home.backend == nil {
				continue
			}
			for c.relayDue(ctx, owner, home.backend) {
			}
			queue{c, owner, home.backend}.relay(ctx)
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
	brief, cancel := context.WithTimeout(ctx, relayEvery) // one that hangs must not hold up the others
	defer cancel()
	now, err := home.Now(components.Patient(brief))
	if err != nil {
		return false // the backend is down, which its users are being told
	}
	records, err := home.Due(components.Patient(brief), outboxTable(owner), now, relayBatch)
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
	ctx, cancel := context.WithTimeout(ctx, outboxTurn)
	defer cancel()
	now, err := home.Now(ctx)
	if err != nil {
		return err
	}
	claim := components.RecordOp{Table: outboxTable(owner), Record: record, IfRevision: record.Revision}
	claim.Revision, claim.Due = rand.Text(), now.Add(outboxLease)
	if err := home.Commit(components.Finishing(ctx), &components.Batch{Records: []components.RecordOp{claim}}); err != nil {
		return err
	}

	p := &parcel{id: record.Key, revision: claim.Revision, owner: owner, home: home}
	if err := c.unpack(p, record.Value); err != nil {
		return err
	}
	if p.Guard != nil {
		committed, err := p.guardHolds(ctx)
		if err != nil {
			return err
		}
		if !committed {
			return p.discard(components.Finishing(ctx))
		}
	}
	return p.deliver(ctx)
}

// unpack decodes a stored parcel and finds its steps' components.
func (c *Coordinator) unpack(p *parcel, stored []byte) error {
	if err := json.Unmarshal(stored, p); err != nil {
		return fmt.Errorf("outbox record %s: %w", p.id, err)
	}
	if p.Format != outboxFormat && p.Format != gatingFormat {
		return fmt.Errorf("outbox record %s has format %d, which needs a newer Berth", p.id, p.Format)
	}
	for i := range p.Steps {
		if err := c.find(p.owner, &p.Steps[i]); err != nil {
			return err
		}
	}
	return nil
}

// find gives a stored step its component and its backend.
func (c *Coordinator) find(owner *scope.Scope, s *step) (err error) {
	if s.Message != nil {
		s.target, err = lookup[components.Broker](owner, s.Component)
	} else if s.Component != "" {
		s.target, err = lookup[components.StateStore](owner, s.Component)
	}
	if err != nil {
		return err
	}
	return s.locate(c.system)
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
