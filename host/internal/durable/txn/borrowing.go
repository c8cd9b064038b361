package txn

import (
	"context"
	"errors"
	"slices"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/wire/fault"
)

func (c *convoy) context(ctx context.Context) context.Context {
	if c.finishing {
		return components.Finishing(ctx)
	}
	return ctx
}

func (c *convoy) end(err error) {
	c.err, c.arrived = err, err == nil
	close(c.sent)
}

func (c *convoy) failed() bool {
	select {
	case <-c.sent:
		return !c.arrived
	default:
		return false
	}
}

func (c *convoy) await(ctx context.Context) error {
	select {
	case <-c.sent:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// outcome waits for the convoy's. While that is in doubt, each call asks the backend once.
func (c *convoy) outcome(ctx context.Context) error {
	if err := c.await(ctx); err != nil || c.arrived {
		return components.WithFate(components.InDoubt, err)
	}
	select {
	case c.asking <- struct{}{}:
		defer func() { <-c.asking }()
	case <-ctx.Done():
		return components.WithFate(components.InDoubt, ctx.Err())
	}
	if components.FateOf(c.err) == components.InDoubt && !errors.Is(c.err, errUnknowable) {
		c.err = c.receipt.send(c.context(ctx))
	}
	return c.err
}

// sendWith returns how a transaction in a convoy learns its outcome. If the convoy is
// refused, nothing tells whose fault that was, so the handler runs again and finds out alone.
func (t *Txn) sendWith(c *convoy) sendFunc {
	return func(ctx context.Context) error {
		err := c.outcome(ctx)
		switch fate := components.FateOf(err); {
		case fate == components.Done:
			return nil
		case fate == components.InDoubt:
			t.seal.Inherited = t.seal.Inherited || errors.Is(err, errUnknowable) // so that its mark is looked for
			return err
		case !errors.Is(err, components.ErrConflict):
			t.seal.alone = true
		}
		return errStale
	}
}

// route returns how a batch is sent: with a convoy, if it has met a contended key and is all of its transaction.
func (c *Coordinator) route(ctx context.Context, t *Txn, anchor components.Backend, batch *components.Batch, whole bool) (sendFunc, error) {
	// Changes with conditions of their own come only from Commit, whose run is 0.
	if whole && t.run > 0 && t.run <= precedenceAfter && !t.seal.alone && t.session == nil && len(t.names) == 0 && !inProcess(anchor) {
		joined, err := c.convoys.join(ctx, t, anchor, batch)
		if err != nil {
			return nil, err
		} else if joined != nil {
			if batch.Ordered != nil {
				batch.Ordered()
			}
			return t.sendWith(joined), nil
		}
	}
	return t.sender(anchor, batch), t.awaitConvoys(ctx)
}

func (t *Txn) borrowed() bool {
	return slices.ContainsFunc(t.keys, func(e *entry) bool { return e.from != nil })
}

// awaitConvoys comes before a commit that goes by itself. Its conditions must not reach the server before the
// writes that they are about, and its writes should not undo a convoy.
func (t *Txn) awaitConvoys(ctx context.Context) error {
	for _, e := range t.keys {
		ahead := e.from
		if f, hot := t.convoys.borrow(e.slot); hot {
			ahead = f.by
		}
		if ahead != nil {
			if err := ahead.await(ctx); err != nil {
				return fault.OfBackend(components.WithFate(components.NotAttempted, err))
			}
		}
	}
	return nil
}

// confirm makes sure that a borrowed value is the stored one. If not, the run is lost, and the next borrows nothing.
func (t *Txn) confirm(ctx context.Context, e *entry) error {
	if err := e.from.await(ctx); err != nil {
		return fault.Interruption.On(err)
	}
	stored, err := e.store.(components.StateStore).Get(ctx, e.key)
	if err != nil {
		return fault.OfBackend(err)
	}
	if t.stale = !sameItem(stored, *e.seen); t.stale {
		t.seal.alone = true
		return errStale
	}
	e.from = nil
	return nil
}
