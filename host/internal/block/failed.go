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
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/wire/fault"
)

// FailedPage is the most failed runs that one call lists.
const FailedPage = 100

// FailedRun is a run of a job or a reminder that has used up its attempts.
type FailedRun struct {
	ID   string `json:"id"`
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

// failedTables returns the table of the app's jobs, under "", and that of each actor type that it hosts.
func (s *Sidecar) failedTables() map[string]string {
	tables := map[string]string{"": jobs.FailedTable(s.Caller)}
	for _, hosted := range s.Actors.Census(s.Caller) {
		tables[hosted.Type] = actors.FailedTable(s.Caller.Identity, hosted.Type)
	}
	return tables
}

// FailedRuns returns a page of the app's failed runs, in the order of their IDs, after the given one.
func (s *Sidecar) FailedRuns(ctx context.Context, after string) ([]FailedRun, error) {
	runs := []FailedRun{}
	for actorType, table := range s.failedTables() {
		tasks, err := s.Jobs.Scheduler.Failed(ctx, table, after, FailedPage)
		if err != nil {
			return nil, err
		}
		for _, task := range tasks {
			run := FailedRun{
				ID: task.Key, Name: task.GivenUp.Name, ActorType: actorType, Tenant: task.Tenant, Attempts: task.Run.Attempts,
				ScheduledAt: task.ScheduledAt(), FailedAt: task.GivenUp.At, Error: task.GivenUp.Error,
			}
			if actorType != "" {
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
	return s.changeFailed(id, func(actorType, _ string) error {
		if actorType == "" {
			return s.Jobs.Retry(ctx, s.Caller, id)
		}
		return s.Actors.RetryReminder(ctx, s.Caller, actorType, id)
	})
}

// DiscardFailed deletes a failed run.
func (s *Sidecar) DiscardFailed(ctx context.Context, id string) error {
	return s.changeFailed(id, func(_, table string) error { return s.Jobs.Scheduler.Discard(ctx, table, id) })
}

func (s *Sidecar) changeFailed(id string, change func(actorType, table string) error) error {
	for actorType, table := range s.failedTables() {
		err := change(actorType, table)
		for errors.Is(err, components.ErrConflict) { // another operator was first, or the type's partitions have changed
			err = change(actorType, table)
		}
		if !errors.Is(err, scheduler.ErrNoFailedRun) {
			return err
		}
	}
	return fault.NotFound.Errorf("app %s has no failed run %s", s.Caller.AppID, id)
}
