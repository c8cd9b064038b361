package scheduler

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/wire/fault"
)

var (
	errStopping  = errors.New("the host is stopping")
	errCancelled = errors.New("the run was cancelled")
	errReplaced  = errors.New("the job was replaced or deleted while it ran")
)

// markLife is how long a run's mark lasts at least. While it does, a commit whose reply was lost is known for what it is.
const markLife = time.Minute

// attempt is one try at a run, on this host.
type attempt struct {
	*worker
	task  *Task // as claimed
	claim components.RecordOp

	ctx   context.Context
	abort context.CancelCauseFunc
	// blocks is a worker that waits to run a task of the same key. Scheduler.mu guards it.
	blocks *worker
	// renewing is held during a renewal, and for as long as the record is to stay as it is.
	renewing *semaphore.Weighted
}

// reserve prepares an attempt, unless this host is still running a task of that key.
func (w *worker) reserve(ctx context.Context, task *Task, now time.Time) *attempt {
	a := &attempt{worker: w, task: task.withRun(), renewing: semaphore.NewWeighted(1)}
	if task.Running() {
		a.task.Run.Interruptions++ // its last worker's lease has lapsed
	}
	a.task.Run.Attempts++
	a.task.Run.Started, a.task.Due = now, now.Add(w.Lease)
	a.claim = a.task.update(w.Table)
	a.task.revision = a.claim.Revision

	w.mu.Lock()
	defer w.mu.Unlock()
	name := taskName{w.Table, task.Name()}
	if earlier := w.running[name]; earlier != nil {
		earlier.blocks = w
		return nil
	}
	a.ctx, a.abort = context.WithCancelCause(ctx)
	w.running[name] = a
	w.active.Add(1)
	return a
}

func (a *attempt) release() {
	a.abort(nil)
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.running, taskName{a.Table, a.task.Name()})
	if int(a.active.Add(-1)) == a.Concurrency-1 {
		a.wakeBy(time.Time{})
	}
	if a.blocks != nil {
		a.blocks.wakeBy(time.Time{})
	}
}

func (a *attempt) run() {
	defer a.release()
	renewal := time.AfterFunc(a.Lease/3, a.renewLease)
	defer renewal.Stop()

	seal := &txn.Seal{
		Once:      components.Mark{Key: txn.OnceKey(a.Table, a.task.RunID()), TTL: markLife},
		Records:   a.end(a.task, a.task.Run.Started, Completed, nil),
		Steady:    a.steady,
		Inherited: a.task.Run.Interruptions > 0,
	}
	outcome := a.Handle(a.ctx, a.task, seal)
	// Until it is known whether the handler's commit landed, the run can have no other outcome.
	for outcome != nil && seal.InDoubt() && a.pause(a.ctx.Done()) {
		if done, _ := a.transactions.Resume(a.ctx, seal); done {
			outcome = nil
		}
	}

	// What happened is recorded even if the attempt was interrupted, and however long the backend is away.
	err := a.record(seal, outcome)
	for fault.BlameOf(err) == fault.Outage && a.pause(a.stopped) {
		err = a.record(seal, outcome)
	}
	ctx, cancel := a.afterwards()
	defer cancel()
	if superseded(err) {
		err = a.recordSuperseded(ctx, outcome)
	}
	if err != nil {
		a.Logger.Warn("the outcome of a run could not be stored, so it may run again", "name", a.task.Name(), "error", err)
	}
	a.noteLogged(ctx)
}

// pause waits before another try, and reports whether to make one.
func (a *attempt) pause(end <-chan struct{}) bool {
	select {
	case <-time.After(troublePause):
		return true
	case <-end:
		return false
	}
}

// afterwards returns the context for a write that follows the attempt.
func (a *attempt) afterwards() (context.Context, context.CancelFunc) {
	return context.WithTimeout(components.Finishing(context.WithoutCancel(a.ctx)), a.Lease)
}

func superseded(err error) bool {
	return errors.Is(err, txn.ErrSuperseded) || errors.Is(err, components.ErrConflict)
}

func (a *attempt) record(seal *txn.Seal, outcome error) error {
	ctx, cancel := a.afterwards()
	defer cancel()
	switch {
	case outcome == nil:
		defer a.announce(seal.Records)
		return a.transactions.Finish(ctx, seal)
	case errors.Is(context.Cause(a.ctx), errStopping):
		next := a.task.withRun()
		next.Run.Interruptions++
		return a.Commit(ctx, a.handBack(next, a.Now(ctx), a.task.Run.Attempts))
	case fault.Waits(outcome, a.task.Run.Interruptions):
		if fault.KindOf(outcome) != fault.Busy {
			a.Logger.Warn("a scheduled run waits, and uses no attempt", "name", a.task.Name(), "error", cut(outcome))
		}
		return a.Commit(ctx, a.postpone(a.task, a.Now(ctx), outcome))
	}
	ops, retries := a.fail(a.task, a.Now(ctx), outcome)
	if err := a.Commit(ctx, ops...); err != nil {
		return err
	}
	a.Logger.Warn("a scheduled run failed", "name", a.task.Name(), "attempt", a.task.Run.Attempts, "retries", retries, "error", cut(outcome))
	if !retries && a.FailedTable != "" {
		a.dropExpired(ctx, a.Queue)
	}
	return nil
}

// recordSuperseded adds the attempt to the history if its task was replaced or
// deleted under it. A cancellation or a takeover has its own entry.
func (a *attempt) recordSuperseded(ctx context.Context, outcome error) error {
	if a.HistoryTable == "" {
		return nil
	}
	if settled, err := a.settledElsewhere(ctx); settled || err != nil {
		return err
	}
	status := Failed
	if outcome == nil {
		status = Completed
	} else if errors.Is(outcome, txn.ErrSuperseded) {
		status, outcome = Cancelled, errReplaced
	}
	return a.Commit(ctx, a.log(a.task, status, outcome)...)
}

// settledElsewhere tells, once the claim is lost, whether someone else has ended or taken over this run.
func (a *attempt) settledElsewhere(ctx context.Context) (bool, error) {
	current, err := a.Get(ctx, a.Table, a.task.Key)
	if err != nil || current != nil && current.ID == a.task.ID {
		return err == nil, err
	}
	if a.HistoryTable == "" {
		return false, nil
	}
	record, err := a.Record(ctx, a.HistoryTable, historyKey(a.task))
	if err != nil || record.Revision == "" {
		return false, err
	}
	logged, err := decodeAttempt(record)
	return logged.RunID == a.task.RunID() && logged.Attempt >= a.task.Run.Attempts, err
}

// renewLease keeps the claim until the attempt ends.
func (a *attempt) renewLease() {
	ticker := time.NewTicker(a.Lease / 3)
	defer ticker.Stop()
	for a.renewing.Acquire(a.ctx, 1) == nil {
		err := a.renew(a.ctx, a.Lease)
		if a.renewing.Release(1); errors.Is(err, components.ErrConflict) {
			// A handler that has replaced or deleted its own job is left to finish.
			if settled, _ := a.settledElsewhere(a.ctx); settled {
				a.abort(txn.ErrSuperseded)
			}
			return
		}
		select {
		case <-ticker.C:
		case <-a.ctx.Done():
			return
		}
	}
}

// renew leaves the revision as it is, because the seal that the app already holds names it.
func (a *attempt) renew(ctx context.Context, lease time.Duration) error {
	renewal := a.claim
	renewal.IfRevision, renewal.Due = renewal.Revision, a.Now(ctx).Add(lease)
	return a.Commit(components.Finishing(ctx), renewal)
}

// steady makes one renewal that lasts, in place of those that would have come.
func (a *attempt) steady(ctx context.Context, d time.Duration) (release func(), err error) {
	if err := a.renewing.Acquire(ctx, 1); err != nil {
		return nil, fault.Outage.On(err)
	}
	release = func() { a.renewing.Release(1) }
	if err := a.renew(ctx, d+a.Lease); err != nil && !errors.Is(err, components.ErrConflict) { // a conflict is found at the commit
		release()
		return nil, err
	}
	return release, nil
}
