package bindings

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/durable/schedule"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/durable/txn"
)

// tooLate is how long after its moment a firing is skipped. A restart then
// loses none, and a host that was off overnight does not do the night's work at noon.
const tooLate = time.Minute

// cron is a bindings.cron component.
type cron struct{ schedule string }

// OpenCron opens a bindings.cron component.
func OpenCron(spec components.Spec) (components.Timetable, error) {
	given := strings.Fields(spec.Options.Get("schedule"))
	if len(given) == 0 {
		return nil, errors.New(`option schedule is required, such as "@every 15m" or "0 30 2 * * *"`)
	}
	first := 0
	if strings.Contains(given[0], "=") { // a time zone
		first = 1
	}
	if len(given)-first == 5 && !strings.HasPrefix(given[first], "@") {
		given = slices.Insert(given, first, "0") // unlike a job's, its seconds may be left out
	}
	c := cron{strings.Join(given, " ")}
	plan, err := schedule.Timing{Schedule: c.schedule}.Start(time.Now())
	if err != nil {
		return nil, fmt.Errorf("option %w", err)
	}
	if _, repeats := plan.Fire(time.Time{}); !repeats {
		return nil, errors.New("option schedule must repeat; for a single run, use a job")
	}
	return c, nil
}

func (c cron) Schedule() string { return c.schedule }

func (cron) Event(due time.Time) components.BindingEvent {
	return components.BindingEvent{Metadata: map[string]string{"timeZone": due.Location().String(), "readTimeUTC": time.Now().UTC().String()}}
}

func (cron) Close() error { return nil }

// fire runs a timetable until ctx ends. It is one task, which all of the app's replicas compete for.
func (in *input) fire(ctx context.Context) {
	// Each has a table of its own, so that a replica never takes the firing of a binding that it lacks.
	table := "timetables/" + in.Owner.Namespace + "/" + in.Owner.AppID + "/" + in.Name
	in.persist(ctx, "a binding's schedule cannot be stored; trying again until it can", func() error { return in.store(ctx, table) })
	in.Scheduler.Work(ctx, scheduler.Worker{
		Queue: scheduler.Queue{Table: table}, Ready: func(ctx context.Context) error { return in.Replica.Await(ctx, app.Healthy) },
		Concurrency: 1, Poll: time.Second, Drain: in.Drain, Logger: in.logger,
		Handle: func(ctx context.Context, task *scheduler.Task, seal *txn.Seal) error {
			due := task.ScheduledAt()
			if task.Run.Attempts == 1 && task.Run.Started.Sub(due) > tooLate {
				in.logger.Info("a firing was missed, and is skipped", "due", due)
				return nil
			}
			event := in.timetable.Event(due)
			event.ID = task.RunID()
			_, err := in.deliver(ctx, event, seal)
			return err
		},
	})
}

// store leaves a task that has the schedule already, so that a restart never puts off its next firing.
func (in *input) store(ctx context.Context, table string) error {
	timing := schedule.Timing{Schedule: in.timetable.Schedule()}
	stored, err := in.Scheduler.Get(ctx, table, in.Name)
	if err != nil || stored != nil && stored.Timing == timing {
		return err
	}
	task, err := scheduler.NewTask(in.Name, scheduler.Spec{Timing: timing, Options: scheduler.Options{Failure: &scheduler.FailurePolicy{Drop: true}}}, in.Scheduler.Now(ctx))
	if err != nil {
		return err
	}
	put := task.Put(table)
	if put.IfAbsent = stored == nil; stored != nil {
		put.IfRevision = stored.Revision()
	}
	if err = in.Scheduler.Commit(ctx, put); errors.Is(err, components.ErrConflict) {
		return in.store(ctx, table) // another replica was first
	}
	return err
}
