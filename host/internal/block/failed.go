package block

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/block/actors"
	"github.com/berth/berth/host/internal/block/jobs"
	"github.com/berth/berth/host/internal/block/later"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// FailedPage is the most failed runs that one call lists.
const FailedPage = 100

// FailedRun is a run of a job or a reminder, or a request after a commit, that has used up its attempts.
type FailedRun struct {
	ID string `json:"id"`
	// Kind is "job", "reminder" or "request".
	Kind string `json:"kind"`
	Name string `json:"name"`
	// ActorType and ActorID are set for a reminder.
	ActorType   string    `json:"actorType,omitempty"`
	ActorID     string    `json:"actorId,omitempty"`
	Tenant      string    `json:"tenant,omitempty"`
	Attempts    int       `json:"attempts"`
	ScheduledAt time.Time `json:"scheduledAt"`
	FailedAt    time.Time `json:"failedAt"`
	Error       string    `json:"error"`
}

// failedQueue is one of the places where an app's failed runs are.
type failedQueue struct {
	kind, actorType, table string
	retry                  func(ctx context.Context, owner *scope.Scope, id string) error
}

func (s *Sidecar) failedQueues() []failedQueue {
	queues := []failedQueue{
		{kind: "job", table: jobs.FailedTable(s.Caller), retry: s.Jobs.Retry},
		{kind: "request", table: later.FailedTable(s.Caller), retry: s.Later.Retry},
	}
	for _, hosted := range s.Actors.Census(s.Caller) {
		queues = append(queues, failedQueue{"reminder", hosted.Type, actors.FailedTable(s.Caller.Identity, hosted.Type),
			func(ctx context.Context, owner *scope.Scope, id string) error {
				return s.Actors.RetryReminder(ctx, owner, hosted.Type, id)
			}})
	}
	return queues
}

// FailedRuns returns a page of the app's failed runs, in the order of their IDs, after the given one.
func (s *Sidecar) FailedRuns(ctx context.Context, after string) ([]FailedRun, error) {
	runs := []FailedRun{}
	for _, q := range s.failedQueues() {
		tasks, err := s.Jobs.Scheduler.Failed(ctx, q.table, after, FailedPage)
		if err != nil {
			return nil, err
		}
		for _, task := range tasks {
			run := FailedRun{
				ID: task.Key, Name: task.GivenUp.Name, Kind: q.kind, ActorType: q.actorType, Tenant: task.Tenant, Attempts: task.Run.Attempts,
				ScheduledAt: task.ScheduledAt(), FailedAt: task.GivenUp.At, Error: task.GivenUp.Error,
			}
			if q.actorType != "" {
				run.ActorID, run.Name = actors.SplitReminderKey(run.Name)
			}
			runs = append(runs, run)
		}
	}
	slices.SortFunc(runs, func(a, b FailedRun) int { return cmp.Compare(a.ID, b.ID) })
	return runs[:min(len(runs), FailedPage)], nil
}

// RetryFailed has a failed run made again.
func (s *Sidecar) RetryFailed(ctx context.Context, id string) error {
	return s.changeFailed(id, func(q failedQueue) error { return q.retry(ctx, s.Caller, id) })
}

// DiscardFailed deletes a failed run.
func (s *Sidecar) DiscardFailed(ctx context.Context, id string) error {
	return s.changeFailed(id, func(q failedQueue) error { return s.Jobs.Scheduler.Discard(ctx, q.table, id) })
}

func (s *Sidecar) changeFailed(id string, change func(failedQueue) error) error {
	for _, q := range s.failedQueues() {
		err := change(q)
		for errors.Is(err, components.ErrConflict) { // another operator was first, or the type's partitions have changed
			err = change(q)
		}
		if !errors.Is(err, scheduler.ErrNoFailedRun) {
			return err
		}
	}
	return fault.NotFound.Errorf("app %s has no failed run %s", s.Caller.AppID, id)
}
