package txn

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"net/http"
	"slices"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// maxRuns bounds a handler's reruns. Once it has precedence, only another host
// or a write through the state API can make it run again.
const maxRuns = 100

var (
	errContended = fault.Kind{Code: "ERR_TRANSACTION_CONFLICT", HTTP: http.StatusConflict, GRPC: codes.Aborted}
	errCommit    = fault.Kind{Code: "ERR_TRANSACTION_COMMIT", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
)

// Coordinator runs a host's transactions.
type Coordinator struct {
	system     scope.System
	locks      lockTable
	precedence precedence
	convoys    convoys
	silent     silentPlaces
	queues     *queueing
}

// NewCoordinator returns a coordinator whose records go to the given backend.
func NewCoordinator(system scope.System) *Coordinator {
	return &Coordinator{system: system, queues: newQueueing()}
}

// Work describes a transaction to run.
type Work struct {
	Caller *scope.Scope
	// Seal may be nil.
	Seal *Seal
	// SizeLimit bounds the bytes that a run reads and holds back.
	SizeLimit int
	// Depth is how many calls are waiting for this one.
	Depth int
}

// Refusal wraps a handler's own considered "no". Unlike after a crash or a
// timeout, the handler runs again if what it had read was already out of date.
type Refusal struct{ Err error }

func (r Refusal) Error() string { return r.Err.Error() }
func (r Refusal) Unwrap() error { return r.Err }

// Run calls handler and, if it returns nil, commits what it did. It calls it
// again while what it read has changed. If the seal says that the work has been
// done before, Run returns nil and commits nothing.
//
// After an outage it is called again with the same seal. A commit that the outage held up is then sent as it was.
func (c *Coordinator) Run(ctx context.Context, work Work, handler func(*Txn) error) error {
	if work.Seal == nil {
		work.Seal = new(Seal)
	}
	if done, err := c.Resume(ctx, work.Seal); done || err != nil {
		return errCommit.Wrap(err)
	}
	done, unheard, err := c.findMark(ctx, work)
	if done || err != nil {
		return errCommit.Wrap(err)
	}
	held, turn := lockSet{table: &c.locks}, lockSet{table: &c.precedence.turns}
	defer held.release()
	defer turn.release()

	for run, inSession := 1, false; ; run++ {
		t := &Txn{caller: work.Caller, seal: work.Seal, sizeLimit: work.SizeLimit, run: run, convoys: &c.convoys}
		if run > precedenceAfter && !inSession {
			t.precedence = &c.precedence
		}
		lost, err := c.runOnce(ctx, t, &held, unheard, handler)
		switch {
		case !lost:
			return err
		case run == maxRuns:
			return fault.Interruption.On(errContended.Errorf("the keys that the handler reads changed during each of %d runs", maxRuns))
		}
		if err := c.checkFence(ctx, work.Seal); err != nil {
			return err
		}
		if inSession = c.inSessionAlone(t); inSession {
			held.release()
		} else if run < precedenceAfter {
			err = held.acquire(ctx, t.contended(run))
		} else {
			held.release()
			err = turn.acquire(ctx, turnOf(work))
		}
		if err := errors.Join(err, backOff(ctx, run)); err != nil {
			return fault.Interruption.On(err)
		}
	}
}

// runOnce returns the work's outcome, unless the run lost a conflict.
func (c *Coordinator) runOnce(ctx context.Context, t *Txn, held *lockSet, unheard []place, handler func(*Txn) error) (lost bool, _ error) {
	defer c.precedence.leave(t)
	defer t.endSession()
	outcome := handler(t)
	if outcome == nil {
		outcome = t.finishSession(ctx)
	}
	if t.sessionLost() || t.stale {
		return true, nil
	}
	if outcome != nil && t.blame != fault.Handler {
		err := t.AwaitReads(ctx)
		return t.stale, cmp.Or(err, t.blame.On(outcome))
	}
	if len(unheard) > 0 {
		if done, err := anyMarked(ctx, t.touched(unheard, c.system), t.seal.Once.Key); done || err != nil {
			return false, errCommit.Wrap(err)
		}
	}
	if outcome != nil {
		if _, refused := errors.AsType[Refusal](outcome); !refused {
			// A trap's message may quote what was read, and a value that was never committed may be its cause.
			if err := t.AwaitReads(ctx); err != nil && t.borrowed() && ctx.Err() == nil {
				outcome = err
			}
			return t.stale, outcome
		}
		t.discardEffects()
	}
	switch err := c.commitLocked(ctx, t, held); {
	case err == nil:
		return false, outcome
	case errors.Is(err, components.ErrDuplicate):
		return false, nil
	case components.FateOf(err) == components.Refused && errors.Is(err, components.ErrConflict), t.sessionLost():
		return true, nil
	default:
		return false, errCommit.Wrap(fault.OfBackend(err))
	}
}

// Commit commits what stage holds back, once. Failed conditions are the caller's to handle.
func (c *Coordinator) Commit(ctx context.Context, work Work, stage func(*Txn) error) error {
	if work.Seal == nil {
		work.Seal = new(Seal)
	}
	if done, err := c.Resume(ctx, work.Seal); done || err != nil {
		return err
	}
	t := &Txn{caller: work.Caller, seal: work.Seal, sizeLimit: work.SizeLimit, convoys: &c.convoys}
	if err := stage(t); err != nil {
		return err
	}
	return fault.OfBackend(c.commit(ctx, t, nil))
}

// commitLocked has writers that depend on their reads take turns, so that the
// one whose turn it is to run again cannot be overtaken.
func (c *Coordinator) commitLocked(ctx context.Context, t *Txn, held *lockSet) error {
	if c.inSessionAlone(t) {
		return c.commit(ctx, t, nil)
	}
	written := t.written()
	for {
		if err := t.lockForCommit(ctx, held, written); err != nil {
			return components.WithFate(components.NotAttempted, err)
		}
		if len(written) == 0 || c.precedence.enter(t, written) {
			break
		}
		held.release() // whoever has precedence may be calling a handler that needs them
		if err := c.precedence.awaitRelease(ctx, written); err != nil {
			return components.WithFate(components.NotAttempted, err)
		}
	}
	if len(held.locks) == 0 || len(t.names) > 0 {
		return c.commit(ctx, t, nil)
	}
	return c.commit(ctx, t, held.release)
}

func (t *Txn) lockForCommit(ctx context.Context, held *lockSet, written []*entry) error {
	if t.precedence != nil || len(written) == 0 || !slices.ContainsFunc(t.keys, (*entry).read) {
		return held.acquire(ctx, t.names)
	}
	// A condition that is checked before the write, and not in it, has only its lock to keep it true.
	backend := components.BackendOf(written[0].store)
	switch {
	case backend == nil || len(t.names) > 0 || slices.ContainsFunc(t.keys, func(e *entry) bool { return components.BackendOf(e.store) != backend }):
		return held.acquire(ctx, append(keysOf(t.keys), t.names...))
	case len(held.locks) > 0:
		held.extend(keysOf(written)) // to wait for a new key would be to give up those that it ran under
		return nil
	}
	return held.acquire(ctx, keysOf(written))
}

// contended returns the keys to lock for the next run. Handlers that only read
// the same key are kept apart as a last resort: one may be calling the other.
func (t *Txn) contended(run int) []string {
	if written := t.written(); run == 1 && len(written) > 0 {
		return keysOf(written)
	}
	return keysOf(t.keys)
}

func keysOf(entries []*entry) []string {
	keys := make([]string, len(entries))
	for i, e := range entries {
		keys[i] = e.key
	}
	return keys
}

func (t *Txn) written() []*entry {
	return slices.DeleteFunc(slices.Clone(t.keys), func(e *entry) bool { return e.write == nil })
}

// empty reports whether there is nothing to check, write or acknowledge.
func (t *Txn) empty() bool {
	seal := t.seal
	return len(t.keys)+len(t.required)+len(t.steps)+len(seal.Records)+len(seal.Fence) == 0 && seal.Once.Key == "" && seal.Ack.Consumer == nil && t.session == nil
}

func (t *Txn) discardEffects() {
	t.endSession()
	t.steps, t.names, t.afterCommit, t.seal, t.session = nil, nil, nil, &Seal{alone: t.seal.alone}, nil
	for _, e := range t.keys {
		e.write = nil
	}
}

// backOff spreads out the reruns of hosts that keep beating each other to a key.
func backOff(ctx context.Context, run int) error {
	if run < 3 {
		return ctx.Err()
	}
	return sleep(ctx, rand.N(time.Duration(run)*200*time.Microsecond))
}
