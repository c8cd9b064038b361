package scheduler

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/berth/berth/components"
)

const (
	// FailedLife is how long a run that has used up its attempts is kept.
	FailedLife = 30 * 24 * time.Hour
	// failedPerTask is how many a repeating task keeps. An older one makes way.
	failedPerTask = 100
	// expiredAtOnce is how many that are past their life go when one is added.
	expiredAtOnce = 16

	// retrySeparator joins a task's name and a run's ID in the key of a failed
	// run that is tried again. No name holds a control character.
	retrySeparator = "\x01"
)

// ErrNoFailedRun means that no kept run has the ID.
var ErrNoFailedRun = errors.New("there is no such failed run")

// Name is the task's key, or for a retry that of the task whose run it was.
func (t *Task) Name() string { return NameOf(t.Key) }

// NameOf is [Task.Name] for a key.
func NameOf(key string) string {
	name, _, _ := strings.Cut(key, retrySeparator)
	return name
}

// IsRetry reports whether the task is a failed run being tried again, which its app has not asked for.
func (t *Task) IsRetry() bool { return strings.Contains(t.Key, retrySeparator) }

// Failure is why a kept run was given up on.
type Failure struct {
	Name  string    `json:"name"`
	At    time.Time `json:"at"`
	Error string    `json:"error"`
}

// keep returns the changes that keep a run whose attempts are used up, and the task that remembers so.
// The run is stored as its task was, under its ID, and is due when its life ends.
func (q Queue) keep(t *Task, now time.Time, cause error) (*Task, []components.RecordOp) {
	if q.FailedTable == "" {
		return t, nil
	}
	kept := t.withRun()
	kept.Key, kept.Due, kept.Kept, kept.Logged = t.RunID(), now.Add(FailedLife), nil, t.Logged+1
	kept.GivenUp = &Failure{Name: t.Name(), At: now, Error: cut(cause)}
	ops := []components.RecordOp{kept.Put(q.FailedTable)}

	next := *t
	if next.Kept = append(slices.Clip(t.Kept), t.Runs+1); len(next.Kept) > failedPerTask {
		ops, next.Kept = append(ops, Delete(q.FailedTable, t.runID(next.Kept[0]))), next.Kept[1:]
	}
	return &next, ops
}

func (s *Scheduler) dropExpired(ctx context.Context, q Queue) {
	if expired, _ := s.system.Opened().Due(ctx, q.FailedTable, s.Now(ctx), expiredAtOnce); len(expired) > 0 {
		_ = s.Commit(ctx, deletions(q.FailedTable, expired)...) // the next failure tries again
	}
}

// Failed returns up to limit of the runs in a queue's FailedTable, in the order of their IDs, after the given one.
func (s *Scheduler) Failed(ctx context.Context, table, after string, limit int) ([]*Task, error) {
	return s.List(ctx, table, "", after, limit)
}

// Retry has a kept run made again now, with its ID, its data and a new set of attempts.
// into returns the changes that store a task in its queue.
func (s *Scheduler) Retry(ctx context.Context, table, runID string, into func(*Task) []components.RecordOp) error {
	return s.changeFailed(ctx, table, runID, func(kept *Task) []components.RecordOp {
		again := kept.withRun()
		again.Key, again.Due, again.GivenUp = kept.GivenUp.Name+retrySeparator+runID, s.Now(ctx), nil
		again.Run = &RunState{Requested: kept.ScheduledAt(), Attempts: kept.Run.Attempts}
		return into(again)
	})
}

// Discard deletes a kept run.
func (s *Scheduler) Discard(ctx context.Context, table, runID string) error {
	return s.changeFailed(ctx, table, runID, func(*Task) []components.RecordOp { return nil })
}

func (s *Scheduler) changeFailed(ctx context.Context, table, runID string, with func(*Task) []components.RecordOp) error {
	kept, err := s.Get(ctx, table, runID)
	if err != nil {
		return err
	}
	if kept == nil || kept.GivenUp == nil || kept.Run == nil {
		return ErrNoFailedRun
	}
	return s.Commit(ctx, append(with(kept), kept.Remove(table))...)
}
