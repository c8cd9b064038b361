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
	"github.com/berth/berth/host/internal/fault"
	"github.com/berth/berth/host/internal/scope"
)

// maxRuns bounds a handler's reruns. After its first conflict it holds its keys'
// locks, so only another host or a plain API write can make it run a third time.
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
	if c.alreadyDone(ctx, work.Caller, work.Seal.Once.Key) {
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
		if err := errors.Join(held.acquire(ctx, t.keys), backOff(ctx, run)); err != nil {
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
	reads := slices.ContainsFunc(t.keys, func(e *entry) bool { return e.seen != nil })
	writes := slices.ContainsFunc(t.keys, func(e *entry) bool { return e.write != nil })
	if reads && writes {
		if err := held.acquire(ctx, t.keys); err != nil {
			return err
		}
	}
	if len(held.locks) == 0 {
		return c.commit(ctx, t, nil)
	}
	return c.commit(ctx, t, held.release)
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

// alreadyDone looks for the mark wherever the app could have anchored a
// transaction. It only spares the handler a run: the commit is what decides.
func (c *Coordinator) alreadyDone(ctx context.Context, caller *scope.Scope, key string) bool {
	if key == "" {
		return false
	}
	return slices.ContainsFunc(c.backends(caller), func(backend components.Backend) bool {
		marked, err := backend.Marked(ctx, key)
		return marked && err == nil
	})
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
