package scheduler

import (
	"context"
	"errors"

	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/policy/resiliency"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// Begin starts the span of an attempt at a "job" or a "reminder", and records its lateness.
// The first run is in the trace that scheduled it. Each later one has its own, or that trace would never end.
func Begin(ctx context.Context, owner *scope.Scope, task *Task, kind, name string) (context.Context, telemetry.Span) {
	if task.Run.Attempts == 1 {
		owner.Metrics.Observe(max(task.Run.Started.Sub(task.ScheduledAt()), 0), metrics.JobLateness, metrics.Labels{kind})
	}
	var from telemetry.TraceHeaders
	if task.Runs == 0 {
		from = task.Trace
	}
	return owner.Tracer.Begin(ctx, from, telemetry.Consumer, kind, name)
}

// Guarded makes a [Worker]'s call to its app, under a resiliency policy's
// timeout and breaker. Retrying is left to the task's failure policy.
func Guarded(ctx context.Context, policy *resiliency.Policy, call func(context.Context) error) error {
	return policy.Run(ctx, func(ctx context.Context) error {
		err := call(ctx)
		if errors.Is(err, txn.ErrSuperseded) || fault.BlameOf(err) == fault.Outage {
			return resiliency.Permanent(err)
		}
		if failure, ok := errors.AsType[*fault.StatusError](err); ok {
			err = &resiliency.StatusError{Code: failure.Status, Err: err}
		}
		return resiliency.Final(err)
	})
}
