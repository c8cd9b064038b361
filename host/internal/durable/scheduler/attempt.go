package scheduler

import (
	"context"
	"errors"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/durable/txn"
)

var (
	errStopping  = errors.New("the host is stopping")
	errCancelled = errors.New("the run was cancelled")
	errReplaced  = errors.New("the job was replaced or deleted while it ran")
)

// attempt is one try at a run, on this host.
type attempt struct {
	*worker
	task  *Task // as claimed
	claim components.RecordOp

	ctx   context.Context
	abort context.CancelCauseFunc
	// blocks is a worker that waits to run a task of the same key. Scheduler.mu guards it.
	blocks *worker
}

// reserve prepares an attempt, unless this host is still running a task of that key.
func (w *worker) reserve(ctx context.Context, task *Task, now time.Time) *attempt {
	a := &attempt{worker: w, task: task.withRun()}
	a.task.Run.Attempts++
	a.task.Run.Started, a.task.Due = now, now.Add(w.Lease)
	a.claim = a.task.update(w.Table)
	a.task.revision = a.claim.Revision

	w.mu.Lock()
	defer w.mu.Unlock()
	name := taskName{w.Table, task.Key}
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
	delete(a.running, taskName{a.Table, a.task.Key})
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
		// The mark matters only if the app's state is in another backend than the task.
		Once:    components.Mark{Key: txn.OnceKey(a.Table, a.task.RunID()), TTL: time.Second},
		Records: a.end(a.task, a.task.Run.Started, Completed, nil),
	}
	outcome := a.Handle(a.ctx, a.task, seal)

	// What happened is recorded even if the attempt was interrupted.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(a.ctx), a.Lease)
	defer cancel()
	err := a.record(ctx, seal, outcome)
	for err != nil && !superseded(err) && ctx.Err() == nil {
		time.Sleep(troublePause)
		err = a.record(ctx, seal, outcome)
	}
	if superseded(err) {
		err = a.recordSuperseded(ctx, outcome)
	}
	if err != nil {
		a.Logger.Warn("the outcome of a run could not be stored, so it may run again", "name", a.task.Key, "error", err)
	}
	a.noteLogged(ctx)
}

func superseded(err error) bool {
	return errors.Is(err, txn.ErrSuperseded) || errors.Is(err, components.ErrConflict)
}

func (a *attempt) record(ctx context.Context, seal *txn.Seal, outcome error) error {
	switch {
	case outcome == nil:
		defer a.announce(seal.Records)
		return a.transactions.Finish(ctx, seal)
	case errors.Is(context.Cause(a.ctx), errStopping):
		return a.Commit(ctx, a.handBack(a.task, a.Now(ctx), a.task.Run.Attempts))
	case errors.Is(outcome, ErrLater):
		return a.Commit(ctx, a.handBack(a.task, a.Now(ctx).Add(troublePause), a.task.Run.Attempts-1))
	}
	ops, retries := a.fail(a.task, a.Now(ctx), outcome)
	err := a.Commit(ctx, ops...)
	if err == nil {
		a.Logger.Warn("a scheduled run failed", "name", a.task.Key, "attempt", a.task.Run.Attempts, "retries", retries, "error", cut(outcome))
	}
	return err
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

// renewLease keeps the claim until the attempt ends. It leaves the revision as
// it is, because the seal that the app already holds names it.
func (a *attempt) renewLease() {
	ticker := time.NewTicker(a.Lease / 3)
	defer ticker.Stop()
	for renewal := a.claim; ; {
		renewal.IfRevision, renewal.Due = renewal.Revision, a.Now(a.ctx).Add(a.Lease)
		if errors.Is(a.Commit(a.ctx, renewal), components.ErrConflict) {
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
