// Package later is the building block for requests that a handler has sent once it has committed.
// Each is a task that is stored in the handler's own write.
package later

import (
	"cmp"
	"context"
	"crypto/rand"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/durable/schedule"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/scope/tenant"
	"github.com/berth/berth/host/internal/wire/fault"
)

const (
	// concurrency is how many of an app's requests one replica sends at once.
	concurrency = 64
	// poll is slow, since a host's own commits wake its worker at once.
	poll = 10 * time.Second
)

var defaultFailure = scheduler.FailurePolicy{Interval: 5 * time.Second, MaxRetries: new(12)}

// Service keeps and sends a host's requests.
type Service struct {
	Scheduler *scheduler.Scheduler
}

// Request is one to be sent.
type Request struct {
	// Target names it in logs, so it holds no secret.
	Target string
	// Data is the sender's to read.
	Data []byte
	// Failure is nil for the default.
	Failure *scheduler.FailurePolicy
}

// SendFunc makes one attempt. key is the same in each attempt at a request.
type SendFunc func(ctx context.Context, data []byte, key string) error

func queueOf(owner *scope.Scope) scheduler.Queue {
	name := owner.Namespace + "/" + owner.AppID
	return scheduler.Queue{Table: "requests/" + name, FailedTable: "failed-requests/" + name}
}

// FailedTable returns where an app's requests are kept once they have used up their attempts.
func FailedTable(owner *scope.Scope) string { return queueOf(owner).FailedTable }

// Stage has a request sent if the transaction commits.
func (s *Service) Stage(ctx context.Context, t *txn.Txn, r Request) error {
	options := scheduler.Options{Data: r.Data, Tenant: tenant.Of(ctx), Failure: cmp.Or(r.Failure, &defaultFailure), Trace: telemetry.Headers(ctx)}
	task, err := scheduler.NewTask(r.Target+" "+rand.Text()[:12], scheduler.Spec{Timing: schedule.Timing{DueTime: "0s"}, Options: options}, s.Scheduler.Now(ctx))
	if err != nil {
		return fault.Malformed.Wrap(err)
	}
	return s.Scheduler.Stage(t, task.Put(queueOf(t.Caller()).Table))
}

// Retry has a request that was given up on sent again.
func (s *Service) Retry(ctx context.Context, owner *scope.Scope, runID string) error {
	q := queueOf(owner)
	return s.Scheduler.Retry(ctx, q.FailedTable, runID, func(task *scheduler.Task) []components.RecordOp {
		return []components.RecordOp{task.Put(q.Table)}
	})
}

// Run sends a replica's requests until ctx ends, and then waits up to drain for those in progress.
func (s *Service) Run(ctx context.Context, replica *app.Replica, drain time.Duration, send SendFunc) {
	owner := replica.Scope
	s.Scheduler.Work(ctx, scheduler.Worker{
		Queue: queueOf(owner), Ready: func(ctx context.Context) error { return replica.Await(ctx, app.Healthy) },
		Concurrency: concurrency, Poll: poll, Drain: drain, Logger: owner.Logger,
		Handle: func(ctx context.Context, task *scheduler.Task, _ *txn.Seal) error {
			ctx, span := owner.Tracer.Begin(tenant.With(ctx, task.Tenant), task.Trace, telemetry.Consumer, "request", "after commit")
			err := send(ctx, task.Data, task.ID)
			span.End(err)
			return err
		},
	})
}
