package txn

import (
	"context"
	"slices"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/wire/fault"
)

// turnsAfter is how many runs a handler with a session loses before it takes turns with others that have.
const turnsAfter = 2

// Session is a database's own transaction, in which a handler runs statements. Its backend is the anchor.
type Session interface {
	Backend() components.Backend
	// Finish comes after the last statement, and reports whether any changed anything.
	Finish(context.Context) (changed bool, err error)
	// Commit commits the statements with the batch. Called again, it only finds out whether it did.
	Commit(context.Context, *components.Batch) error
	// Lost reports whether the handler should run again.
	Lost() bool
	// Close undoes what has not been committed.
	Close()
}

// Session returns the transaction's session. The first call begins it, to last until the deadline.
func (t *Txn) Session(ctx context.Context, deadline time.Time, begin func(takeTurns bool) (Session, error)) (Session, error) {
	if t.session != nil {
		return t.session, nil
	}
	if t.seal.Steady != nil && t.unsteady == nil {
		var err error
		if t.unsteady, err = t.seal.Steady(ctx, time.Until(deadline)); err != nil {
			return nil, err
		}
	}
	session, err := begin(t.run > turnsAfter)
	if err == nil {
		t.session = session
	}
	return t.session, err
}

// endSession may be called more than once.
func (t *Txn) endSession() {
	if t.session != nil {
		t.session.Close()
	}
	if t.unsteady != nil {
		t.unsteady()
		t.unsteady = nil
	}
}

func (t *Txn) sessionLost() bool { return t.session != nil && t.session.Lost() }

// inSessionAlone reports whether the session's database checks all of the transaction's conditions. It then takes none of the
// host's locks: whoever has those may be waiting for the session's connection or its rows, and nothing would break that deadlock.
func (c *Coordinator) inSessionAlone(t *Txn) bool {
	if t.session == nil {
		return false
	}
	backend := t.session.Backend()
	return (len(t.names) == 0 || c.system.Opened() == backend) &&
		!slices.ContainsFunc(t.keys, func(e *entry) bool { return components.BackendOf(e.store) != backend })
}

// finishSession comes before any lock is taken for the commit, since it may run the app's own triggers.
func (t *Txn) finishSession(ctx context.Context) (err error) {
	if t.session != nil {
		t.sessionWrites, err = t.session.Finish(ctx)
	}
	if err != nil && components.FateOf(err) != components.Refused {
		return fault.Interruption.On(err)
	}
	return err
}

// sender is the function of that name, for a batch that may have to go with the session.
func (t *Txn) sender(anchor components.Backend, batch *components.Batch) sendFunc {
	if t.session == nil {
		return sender(anchor, batch)
	}
	return senderVia(anchor, t.session.Commit, batch, t.sessionWrites)
}
