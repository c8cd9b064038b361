package wasmapp

import (
	"context"
	"fmt"
	"time"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/scope/tenant"
)

// RunJob implements app.JobRunner.
func (a *App) RunJob(ctx context.Context, job *app.Job) error {
	m, err := a.admit()
	if err != nil {
		return err
	}
	defer m.pool.Leave()

	handler := m.Manifest.JobHandler(job.Name)
	if handler < 0 {
		return fmt.Errorf("app %s has no handler for job %s", m.owner.AppID, job.Name)
	}
	payload := tenant.Unwrap(app.Unwrapped(job.Data, job.DataType))
	if int64(len(payload.Data)) > m.Limits.Body {
		return fmt.Errorf("the job's data is over the app's body limit of %d bytes", m.Limits.Body)
	}
	_, err = transact[abi.Empty](tenant.With(ctx, job.Tenant), m, job.Seal, abi.CallJob, &abi.Job{
		Handler: int64(handler), Name: job.Name, Data: payload.Data, Type: payload.Type, Tenant: job.Tenant,
		RunID: job.RunID, Attempt: int64(job.Attempt), ScheduledAt: job.ScheduledAt.Format(time.RFC3339Nano),
		Schedule: job.Schedule, DueTime: job.DueTime, TTL: job.TTL, Repeats: int64(job.Repeats),
	}, nil)
	return err
}
