package txn

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/scope"
)

const (
	outboxFormat = 1
	// gatingFormat is that of a parcel with Queued, which a host that knows no queue must leave alone.
	gatingFormat = 2
	// outboxLease is how long one host has a parcel to itself. A parcel that is
	// still there afterwards is taken up by the relay, on this host or another.
	outboxLease = 5 * time.Second
	// outboxTurn is the part of a lease that goes to delivering. The rest is for noting how far that got.
	outboxTurn = 4 * time.Second
	// messageWindow is how long the mark of a parcel's messages lasts. After that they may be published again.
	messageWindow = 5 * time.Minute
)

// parcel is an outbox record: the steps of a committed transaction that could not join its write.
type parcel struct {
	Format int    `json:"format"`
	Steps  []step `json:"steps"`
	Guard  *guard `json:"guard,omitempty"`
	// Delivered counts the steps that have been taken off the front of Steps.
	Delivered int `json:"delivered,omitempty"`
	// Queued has the keys of the transaction's messages in the queue, which wait for the parcel.
	Queued []string `json:"queued,omitempty"`

	id       string
	revision string // under which this host has it
	owner    *scope.Scope
	home     components.Backend
}

func newParcel(owner *scope.Scope, home components.Backend, steps []step) *parcel {
	return &parcel{Format: outboxFormat, Steps: steps, id: rand.Text(), owner: owner, home: home}
}

func outboxTable(owner *scope.Scope) string { return "outbox/" + owner.Namespace + "/" + owner.AppID }

// put returns the change that stores the parcel, leased to this host, unless another has taken it up.
func (p *parcel) put(ctx context.Context) (components.RecordOp, error) {
	value, err := json.Marshal(p)
	if err != nil {
		return components.RecordOp{}, err
	}
	now, err := p.home.Now(ctx)
	put := components.RecordOp{
		Table: outboxTable(p.owner), IfRevision: p.revision,
		Record: components.Record{Key: p.id, Value: value, Revision: rand.Text(), Due: now.Add(outboxLease)},
	}
	p.revision = put.Revision
	return put, err
}

// save stores the parcel apart from its transaction.
func (p *parcel) save(ctx context.Context, with ...components.RecordOp) error {
	put, err := p.put(ctx)
	if err != nil {
		return err
	}
	return p.home.Commit(ctx, &components.Batch{Records: append(slices.Clip(with), put)})
}

// stored reports whether the parcel is known to be in the outbox.
func (p *parcel) stored(ctx context.Context) bool {
	record, _ := p.home.Record(ctx, outboxTable(p.owner), p.id)
	return record.Revision != ""
}

// landed reports whether the parcel's transaction is known to have committed, and the parcel still to be there.
func (p *parcel) landed(ctx context.Context) bool {
	if stored := p.stored(ctx); !stored || p.Guard == nil {
		return stored
	}
	committed, _ := p.guardHolds(ctx)
	return committed
}

func (p *parcel) guardHolds(ctx context.Context) (bool, error) {
	store, err := lookup[components.StateStore](p.owner, p.Guard.Store)
	if err != nil {
		return false, err
	}
	return p.Guard.committed(ctx, store.Impl.(components.StateStore))
}

func (p *parcel) remove(ctx context.Context) error {
	batch := components.Batch{Records: []components.RecordOp{deletion(outboxTable(p.owner), p.id)}}
	return persist(ctx, func(ctx context.Context) error { return p.home.Commit(ctx, &batch) })
}

// discard removes the parcel of a transaction that did not commit, and its messages in the queue.
// It fails if another host has taken the parcel up, since that one may have delivered it and deleted its guard.
func (p *parcel) discard(ctx context.Context) error {
	batch := components.Batch{Records: []components.RecordOp{deletion(outboxTable(p.owner), p.id)}}
	batch.Records[0].IfRevision = p.revision
	for _, key := range p.Queued {
		batch.Records = append(batch.Records, deletion(queueTable(p.owner), key))
	}
	return persist(ctx, func(ctx context.Context) error { return p.home.Commit(ctx, &batch) })
}

// persist sends a write again at once if its reply is lost, so that no later transaction overtakes it.
func persist(ctx context.Context, write sendFunc) error { return (&submission{send: write}).run(ctx) }

// deliverNow is the usual way out of the outbox. The transaction has committed,
// so neither a failure here nor the caller's leaving is the caller's concern.
func (c *Coordinator) deliverNow(ctx context.Context, p *parcel) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), outboxTurn)
	defer cancel()
	if err := p.deliver(ctx); err != nil {
		p.owner.Logger.WarnContext(ctx, "part of a transaction waits in the outbox", "error", err)
	}
}

// deliver sends as much as it can, and stores what is left, so that the next turn goes on from there.
//
// Its messages get no more of a full broker's room than ctx gives them. They are safe where
// they wait, and would otherwise let new work use up the reserve that a backlog needs.
func (p *parcel) deliver(ctx context.Context) error {
	publishing := ctx
	ctx = components.Finishing(ctx)
	for advanced := false; len(p.Steps) > 0; advanced = true {
		next := ctx
		if p.Steps[0].Message != nil {
			next = publishing
		}
		err := p.deliverNext(next)
		if err != nil && advanced {
			noting, cancel := context.WithTimeout(context.WithoutCancel(ctx), outboxLease-outboxTurn)
			err = errors.Join(err, p.save(noting))
			cancel()
		}
		if err != nil {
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

// deliverNext makes one write, and takes what that delivered out of the parcel. Wherever a
// backend can take a mark, a step is applied exactly once: a second time would undo later writes.
func (p *parcel) deliverNext(ctx context.Context) (err error) {
	s, steps := &p.Steps[0], 1
	switch {
	case s.backend != nil:
		steps, err = p.commitNext(ctx)
	case s.Message != nil:
		err = persist(ctx, func(ctx context.Context) error {
			return s.target.Impl.(components.Broker).Publish(ctx, s.Topic, []components.Message{*s.Message})
		})
	default:
		if err = persist(ctx, func(ctx context.Context) error { return s.store().Apply(ctx, s.State[:1]) }); err == nil {
			if s.State = s.State[1:]; len(s.State) > 0 {
				return nil
			}
		}
	}
	if err == nil {
		p.Steps, p.Delivered = p.Steps[steps:], p.Delivered+steps
	}
	return err
}

// commitNext commits the next step, with the messages for the same backend that follow a message.
func (p *parcel) commitNext(ctx context.Context) (steps int, err error) {
	first := &p.Steps[0]
	batch := components.Batch{Marks: []components.Mark{{Key: OnceKey(p.id, strconv.Itoa(p.Delivered)), TTL: apartWindow}}}
	first.addTo(&batch)
	if steps = 1; first.Message != nil {
		batch.Marks[0].TTL = messageWindow
		for ; steps < len(p.Steps) && p.Steps[steps].Message != nil && p.Steps[steps].backend == first.backend; steps++ {
			p.Steps[steps].addTo(&batch)
		}
	}
	// A conflict means that someone has since replaced the records, which is theirs to do.
	if err = CommitOnce(ctx, first.backend, &batch); errors.Is(err, components.ErrDuplicate) || errors.Is(err, components.ErrConflict) {
		return steps, nil
	}
	return steps, err
}
