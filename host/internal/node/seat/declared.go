package seat

import (
	"context"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/deploy"
	"github.com/berth/berth/host/internal/app/wasmapp"
	"github.com/berth/berth/host/internal/block/jobs"
)

// checkDeclared refuses a next version whose exposures or jobs cannot be had. It
// returns what schedules those jobs, which is for when the version has been stored.
func (s *seat) checkDeclared(ctx context.Context, store deploy.Store, d deploy.Deployment, next *wasmapp.Module) (schedule func(context.Context) error, err error) {
	if err := s.table.checkToDeploy(ctx, store, s.scope.Identity, next.Expose); err != nil {
		return nil, err
	}
	for _, job := range next.Jobs {
		if next.Manifest.JobHandler(job.Name) < 0 {
			return nil, errRefused.Errorf("job %s is to be scheduled, but the module has no handler for it", job.Name)
		}
	}
	return s.table.Host.Blocks.Jobs.Declare(ctx, s.scope, currentJobs(d), jobRequests(next.Jobs))
}

// dropJobs deletes those that a deployment declares.
func (s *seat) dropJobs(ctx context.Context, d deploy.Deployment) error {
	drop, err := s.table.Host.Blocks.Jobs.Declare(ctx, s.scope, currentJobs(d), nil)
	if err != nil {
		return err
	}
	return drop(ctx)
}

func currentJobs(d deploy.Deployment) []jobs.Request {
	version, _ := d.Version(d.Current)
	return jobRequests(version.Settings.Jobs)
}

func jobRequests(declared []wasmapp.Job) []jobs.Request {
	requests := make([]jobs.Request, len(declared))
	for i, job := range declared {
		r := &requests[i]
		if r.Name, r.Timing.Schedule, r.Data = job.Name, job.Schedule, job.Data; job.Data != nil {
			r.DataType = app.JSONValueType
		}
	}
	return requests
}
