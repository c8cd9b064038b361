package scheduler

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/wire/fault"
)

const (
	// missedAfter is how late a firing may start before it counts as missed.
	missedAfter = time.Second
	// leastRetryInterval keeps a policy without an interval from spinning.
	leastRetryInterval = 10 * time.Millisecond
	// longestPause is the most that a run waits before it looks whether an outage is over.
	longestPause = 3 * time.Second
)

// Why a run cannot be started or cancelled.
var (
	ErrNoTask     = errors.New("there is no such job")
	ErrRunning    = errors.New("it is running now")
	ErrNotRunning = errors.New("it is not running, nor waiting to be retried")
)

var (
	errMissed   = errors.New("the run was missed, and the job's policy is to skip it")
	errOutlived = errors.New("the run was missed, and the job's ttl has ended")
)

// passOver returns the changes for a due task that is not to run now, or nil if it is.
func (q Queue) passOver(t *Task, now time.Time) []components.RecordOp {
	if t.Run != nil {
		return nil
	}
	missed := now.Sub(t.Next) > missedAfter && t.Missed != RunAll
	switch {
	case t.Expired():
		return []components.RecordOp{t.Remove(q.Table)}
	case missed && !t.Expires.IsZero() && now.After(t.Expires):
		return append(q.log(t, Cancelled, errOutlived), t.Remove(q.Table))
	case !missed || t.Missed != RunNone:
		return nil
	}
	plan, more := t.Skip(now.Add(-missedAfter))
	next := *t
	next.Follow(plan)
	return append(q.log(t, Cancelled, errMissed), q.moveOn(next, more))
}

// end returns the changes that end a task's run for good.
func (q Queue) end(t *Task, now time.Time, status Status, cause error) []components.RecordOp {
	plan, more := t.Plan, !t.IsRetry()
	if t.Run.Requested.IsZero() {
		skipUntil := now
		if t.Missed == RunAll || now.Sub(t.Next) <= missedAfter {
			skipUntil = t.Next.In(now.Location())
		}
		plan, more = t.Fire(skipUntil)
	}
	next := *t
	next.Follow(plan)
	return append(q.log(t, status, cause), q.moveOn(next, more))
}

func (q Queue) moveOn(next Task, more bool) components.RecordOp {
	if !more {
		return next.Remove(q.Table)
	}
	next.Run, next.Runs, next.Logged = nil, next.Runs+1, next.Logged+1
	return next.update(q.Table)
}

// fail returns the changes that the task's failure policy calls for, and whether they retry it.
func (q Queue) fail(t *Task, now time.Time, cause error) (ops []components.RecordOp, retries bool) {
	policy := cmp.Or(t.Failure, &defaultFailurePolicy)
	if policy.Drop {
		return q.end(t, now, Failed, cause), false
	}
	if policy.MaxRetries != nil && t.Run.Failures >= *policy.MaxRetries {
		t, kept := q.keep(t, now, cause)
		return append(q.end(t, now, Failed, cause), kept...), false
	}
	next := t.withRun()
	next.Run.Failures++
	next.Logged++
	return append(q.log(t, Failed, cause), q.handBack(next, now.Add(max(policy.Interval, leastRetryInterval)), t.Run.Attempts)), true
}

// handBack returns the change that has the same run attempted again.
func (q Queue) handBack(t *Task, due time.Time, attempts int) components.RecordOp {
	next := t.withRun()
	next.Run.Started, next.Run.Attempts, next.Due = time.Time{}, attempts, due
	return next.update(q.Table)
}

// postpone returns the change that has a run wait out a setback that is not its handler's failure.
// The longer the run has waited, the less often it is tried.
func (q Queue) postpone(t *Task, now time.Time, setback error) components.RecordOp {
	next, attempts := t.withRun(), t.Run.Attempts-1
	if fault.BlameOf(setback) == fault.Interruption {
		next.Run.Interruptions++
		attempts++
	}
	pause := troublePause
	if fault.KindOf(setback) != fault.Busy {
		pause = min(max(now.Sub(t.ScheduledAt())/4, troublePause), longestPause)
	}
	return q.handBack(next, now.Add(pause), attempts)
}

// change commits what decide makes of a task, and starts again if the task has changed meanwhile.
func (s *Scheduler) change(ctx context.Context, q Queue, key string, decide func(*Task) ([]components.RecordOp, error)) (*Task, error) {
	for {
		task, err := s.Get(ctx, q.Table, key)
		if task == nil {
			return nil, cmp.Or(err, ErrNoTask)
		}
		ops, err := decide(task)
		if err == nil {
			err = s.Commit(ctx, ops...)
		}
		if !errors.Is(err, components.ErrConflict) {
			return task, err
		}
	}
}

// RunNow adds a run that leaves the schedule as it is, and returns its ID.
// If a run is waiting to be retried, that one goes now.
func (s *Scheduler) RunNow(ctx context.Context, q Queue, key string) (runID string, err error) {
	task, err := s.change(ctx, q, key, func(t *Task) ([]components.RecordOp, error) {
		if t.Running() {
			return nil, ErrRunning
		}
		if t.Due = s.Now(ctx); t.Run == nil {
			t.Run = &RunState{Requested: t.Due}
		}
		return []components.RecordOp{t.update(q.Table)}, nil
	})
	if err != nil {
		return "", err
	}
	return task.RunID(), nil
}

// Cancel ends a run that is in progress, and returns its ID. Later runs go ahead.
// An attempt on another host stops when it next renews its lease.
func (s *Scheduler) Cancel(ctx context.Context, q Queue, key string) (runID string, err error) {
	task, err := s.change(ctx, q, key, func(t *Task) ([]components.RecordOp, error) {
		if t.Run == nil {
			return nil, ErrNotRunning
		}
		return q.end(t, s.Now(ctx), Cancelled, nil), nil
	})
	if err != nil {
		return "", err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if a := s.running[taskName{q.Table, key}]; a != nil && a.task.RunID() == task.RunID() {
		a.abort(errCancelled)
	}
	return task.RunID(), nil
}
