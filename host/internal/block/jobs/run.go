package jobs

import (
	"context"
	"errors"
	"time"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/wire/fault"
)

// concurrency is how many of an app's jobs one replica runs at once.
const concurrency = 256

// Run gives a replica its app's jobs until ctx ends, and then waits up to drain for those in progress.
func (s *Service) Run(ctx context.Context, replica *app.Replica, drain time.Duration) {
	owner := replica.Scope
	s.Scheduler.Work(ctx, scheduler.Worker{
		Queue: queueOf(owner), Ready: func(ctx context.Context) error { return replica.Await(ctx, app.Healthy) },
		Concurrency: concurrency, Poll: time.Second, Drain: drain, Logger: owner.Logger,
		Handle: func(ctx context.Context, task *scheduler.Task, seal *txn.Seal) error {
			runner, ok := replica.App.(app.JobRunner)
			if !ok {
				return errors.New("the app has no handler for jobs: its protocol does not carry them")
			}
			start := metrics.Now()
			ctx, span := scheduler.Begin(ctx, owner, task, "job", task.Name())
			err := scheduler.Guarded(ctx, owner.Resiliency().App(owner.AppID, "job"), func(ctx context.Context) error {
				return runner.RunJob(ctx, &app.Job{
					Name: task.Name(), Data: task.Data, DataType: task.DataType, Tenant: task.Tenant, Timing: task.Timing,
					RunID: task.RunID(), Attempt: task.Run.Attempts, ScheduledAt: task.ScheduledAt(), Seal: seal,
				})
			})
			span.End(err)
			record(owner.Metrics, start, err)
			return err
		},
	})
}

func record(m *metrics.Set, start metrics.Instant, outcome error) {
	family := metrics.JobSuccess
	if fault.BlameOf(outcome) == fault.Outage {
		return // the app has not had it
	} else if outcome != nil {
		family = metrics.JobFailure
	}
	m.Count(family, metrics.Labels{"job_trigger_op"})
	m.Since(start, metrics.JobLatency, metrics.Labels{"job_trigger_op"})
	m.Handled(start, "job", outcome == nil)
}
