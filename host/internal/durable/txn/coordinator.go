package txn

import (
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

// maxRuns bounds a handler's reruns. After two conflicts it holds the locks of all
// its keys, so only another host or a write that reads nothing can make it run again.
const maxRuns = 100

var (
	errContended = fault.Kind{Code: "ERR_TRANSACTION_CONFLICT", HTTP: http.StatusConflict, GRPC: codes.Aborted}
	errCommit    = fault.Kind{Code: "ERR_TRANSACTION_COMMIT", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
)

// Coordinator runs a host's transactions.
type Coordinator struct {
	system scope.System
	locks  lockTable
}

// NewCoordinator returns a coordinator whose records go to the given backend.
func NewCoordinator(system scope.System) *Coordinator {
	return &Coordinator{system: system}
}

// Work describes a transaction to run.
type Work struct {
	Caller *scope.Scope
	// Seal may be nil.
	Seal *Seal
	// SizeLimit bounds the bytes that a run reads and holds back.
	SizeLimit int
}

// Refusal wraps a handler's own considered "no". Unlike after a crash or a
// timeout, the handler runs again if what it had read was already out of date.
type Refusal struct{ Err error }

func (r Refusal) Error() string { return r.Err.Error() }
func (r Refusal) Unwrap() error { return r.Err }

// Run calls handler and, if it returns nil, commits what it did. It calls it
// again while what it read has changed. If the seal says that the work has been
// done before, Run returns nil and commits nothing.
func (c *Coordinator) Run(ctx context.Context, work Work, handler func(*Txn) error) error {
	if work.Seal == nil {
		work.Seal = new(Seal)
	}
	work.Seal.tried = true
	// This only spares the handler a run, so it may fail: the commit is what decides.
	if done, _ := c.Committed(ctx, work.Caller, work.Seal); done {
		return nil
	}
	held := lockSet{table: &c.locks}
	defer held.release()

	for run := 1; ; run++ {
		t := &Txn{caller: work.Caller, seal: work.Seal, sizeLimit: work.SizeLimit}
		outcome := handler(t)
		if outcome != nil {
			if _, refused := errors.AsType[Refusal](outcome); !refused {
				return outcome
			}
			t.discardEffects()
		}

		err := t.committed(c.commitLocked(ctx, t, &held))
		switch {
		case err == nil:
			return outcome
		case errors.Is(err, components.ErrDuplicate):
			return nil
		case !errors.Is(err, components.ErrConflict):
			return errCommit.Wrap(err)
		case run == maxRuns:
			return errContended.Errorf("the keys that the handler reads changed during each of %d runs", maxRuns)
		}
		if err := c.checkFence(ctx, work.Seal); err != nil {
			return err
		}
		// Handlers that only read the same key are kept apart as a last resort: one may be calling the other.
		contended := t.keys
		if written := t.written(); run == 1 && len(written) > 0 {
			contended = written
		}
		if err := errors.Join(held.acquire(ctx, contended), backOff(ctx, run)); err != nil {
			return err
		}
	}
}

// Commit commits what stage holds back, once. Failed conditions are the caller's to handle.
func (c *Coordinator) Commit(ctx context.Context, work Work, stage func(*Txn) error) error {
	if work.Seal == nil {
		work.Seal = new(Seal)
	}
	t := &Txn{caller: work.Caller, seal: work.Seal, sizeLimit: work.SizeLimit}
	if err := stage(t); err != nil {
		return err
	}
	return t.committed(c.commit(ctx, t, nil))
}

// commitLocked has writers that depend on their reads take turns, so that the
// one whose turn it is to run again cannot be overtaken.
func (c *Coordinator) commitLocked(ctx context.Context, t *Txn, held *lockSet) error {
	if keys := t.written(); len(keys) > 0 && slices.ContainsFunc(t.keys, func(e *entry) bool { return e.seen != nil }) {
		// A read that is checked before the write, and not in it, has only its lock to keep it true.
		backend := components.BackendOf(keys[0].store)
		if backend == nil || slices.ContainsFunc(t.keys, func(e *entry) bool { return components.BackendOf(e.store) != backend }) {
			keys = t.keys
		}
		if err := held.acquire(ctx, keys); err != nil {
			return err
		}
	}
	if len(held.locks) == 0 {
		return c.commit(ctx, t, nil)
	}
	return c.commit(ctx, t, held.release)
}

func (t *Txn) written() []*entry {
	return slices.DeleteFunc(slices.Clone(t.keys), func(e *entry) bool { return e.write == nil })
}

// empty reports whether there is nothing to check, write or acknowledge.
func (t *Txn) empty() bool {
	seal := t.seal
	return len(t.keys)+len(t.steps)+len(seal.Records)+len(seal.Fence) == 0 && seal.Once.Key == "" && seal.Ack.Consumer == nil
}

func (t *Txn) discardEffects() {
	t.steps, t.afterCommit, t.seal = nil, nil, new(Seal)
	for _, e := range t.keys {
		e.write = nil
	}
}

// Committed reports whether a seal that was given to Run has taken effect, then or
// earlier. A run that failed may have, if only the reply to its commit was lost.
// It looks for the mark wherever the app could have anchored a transaction.
func (c *Coordinator) Committed(ctx context.Context, caller *scope.Scope, seal *Seal) (done bool, unsure error) {
	key := seal.Once.Key
	if key == "" || !seal.tried {
		return false, nil
	}
	found := func(marked bool, err error) bool {
		unsure = errors.Join(unsure, err)
		return marked && err == nil
	}
	for _, backend := range c.backends(caller) {
		if found(backend.Marked(ctx, key)) {
			return true, nil
		}
	}
	for _, resource := range caller.Resources().Components {
		store, isStore := resource.Base().Impl.(components.StateStore)
		if isStore && components.BackendOf(store) == nil && found(markedIn(ctx, store, key)) {
			return true, nil
		}
	}
	return false, unsure
}

// backends returns each open backend that the app's transactions can reach.
func (c *Coordinator) backends(caller *scope.Scope) []components.Backend {
	var found []components.Backend
	add := func(backend components.Backend) {
		if backend != nil && !slices.Contains(found, backend) {
			found = append(found, backend)
		}
	}
	add(c.system.Opened())
	for _, resource := range caller.Resources().Components {
		add(components.BackendOf(resource.Base().Impl))
	}
	return found
}

// backOff spreads out the reruns of hosts that keep beating each other to a key.
func backOff(ctx context.Context, run int) error {
	if run < 3 {
		return ctx.Err()
	}
	select {
	case <-time.After(rand.N(time.Duration(run) * 200 * time.Microsecond)):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
