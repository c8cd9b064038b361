// Package jobs is the building block for work that an app schedules for itself.
package jobs

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"unicode"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/scope/tenant"
	"github.com/berth/berth/host/internal/wire/fault"
)

// PageSize is the most jobs that one call lists.
const PageSize = 200

const codeSchedule = "DAPR_SCHEDULER_SCHEDULE_JOB"

var (
	errNoName     = fault.Kind{Code: "DAPR_SCHEDULER_JOB_NAME_EMPTY", HTTP: http.StatusBadRequest, GRPC: codes.InvalidArgument}
	errNoSchedule = fault.Kind{Code: "DAPR_SCHEDULER_SCHEDULE_EMPTY", HTTP: http.StatusBadRequest, GRPC: codes.InvalidArgument}
	errInvalid    = fault.Kind{Code: codeSchedule, HTTP: http.StatusBadRequest, GRPC: codes.InvalidArgument}
	errTaken      = fault.Kind{Code: codeSchedule, HTTP: http.StatusConflict, GRPC: codes.AlreadyExists}
	errFull       = fault.Kind{Code: codeSchedule, HTTP: http.StatusInsufficientStorage, GRPC: codes.ResourceExhausted}
	errSchedule   = fault.Kind{Code: codeSchedule, HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
	errGet        = fault.Kind{Code: "DAPR_SCHEDULER_GET_JOB", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
	errList       = fault.Kind{Code: "DAPR_SCHEDULER_LIST_JOBS", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
	errDelete     = fault.Kind{Code: "DAPR_SCHEDULER_DELETE_JOB", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
	errRunState   = fault.Kind{Code: "ERR_JOB_RUN_STATE", HTTP: http.StatusConflict, GRPC: codes.FailedPrecondition}
	// ErrNoJob is for a gRPC request that holds none.
	ErrNoJob = fault.Kind{Code: "DAPR_SCHEDULER_EMPTY", HTTP: http.StatusBadRequest, GRPC: codes.InvalidArgument}
	// ErrNameInBody is for an HTTP request that names its job twice.
	ErrNameInBody = fault.Kind{Code: "DAPR_SCHEDULER_JOB_NAME", HTTP: http.StatusBadRequest, GRPC: codes.InvalidArgument}
)

// Service keeps and runs a host's jobs.
type Service struct {
	Scheduler *scheduler.Scheduler
}

// Request asks for a job. Its Tenant is taken from its payload.
type Request struct {
	Name string
	scheduler.Spec
	Overwrite bool
}

func queueOf(caller *scope.Scope) scheduler.Queue {
	owner := caller.Namespace + "/" + caller.AppID
	return scheduler.Queue{Table: "jobs/" + owner, HistoryTable: "job-history/" + owner, FailedTable: "failed-jobs/" + owner}
}

// FailedTable returns where an app's failed runs are kept.
func FailedTable(caller *scope.Scope) string { return queueOf(caller).FailedTable }

// Retry has one of those made again.
func (s *Service) Retry(ctx context.Context, caller *scope.Scope, runID string) error {
	q := queueOf(caller)
	return s.Scheduler.Retry(ctx, q.FailedTable, runID, func(task *scheduler.Task) []components.RecordOp {
		return []components.RecordOp{task.Put(q.Table)}
	})
}

// Schedule stores a job.
func (s *Service) Schedule(ctx context.Context, caller *scope.Scope, r Request) error {
	put, err := s.prepare(ctx, caller, r)
	if err != nil {
		return err
	}
	switch err := s.Scheduler.Commit(ctx, put); {
	case errors.Is(err, components.ErrConflict):
		return taken(r.Name)
	case errors.Is(err, components.ErrFull):
		return errFull.Errorf("failed to schedule job: %w", err)
	case err != nil:
		return errSchedule.Errorf("failed to schedule job: %w", err)
	}
	return nil
}

func taken(name string) error {
	return errTaken.Errorf("job %s already exists; set overwrite to replace it", name)
}

// prepare checks a request, and returns the change that stores its job.
func (s *Service) prepare(ctx context.Context, caller *scope.Scope, r Request) (put components.RecordOp, err error) {
	r.Tenant = cmp.Or(tenant.Unwrap(app.Unwrapped(r.Data, r.DataType)).Tenant, tenant.Of(ctx))
	switch {
	case r.Name == "":
		return put, errNoName.Errorf("Name is empty")
	case r.Timing.Schedule == "" && r.Timing.DueTime == "":
		return put, errNoSchedule.Errorf("Schedule is empty")
	case r.Timing.Schedule == "" && r.Timing.TTL != "":
		return put, errInvalid.Errorf("ttl needs a schedule")
	case len(r.Tenant) > app.MaxName || strings.ContainsFunc(r.Tenant, unicode.IsControl):
		return put, errInvalid.Errorf("the payload's %s names a tenant, so it must be one line of at most %d bytes", tenant.Attribute, app.MaxName)
	}
	if err := app.CheckName("job name", r.Name); err != nil {
		return put, err
	}
	r.Trace = telemetry.Headers(ctx)
	task, err := scheduler.NewTask(r.Name, r.Spec, s.Scheduler.Now(ctx))
	if err != nil {
		return put, errInvalid.Wrap(err)
	}
	if err := tenant.Check(ctx, caller, r.Tenant); err != nil {
		return put, err
	}
	put = task.Put(queueOf(caller).Table)
	put.IfAbsent = !r.Overwrite
	return put, nil
}

// Find returns a job, or nil if there is none that ctx's tenant may see.
func (s *Service) Find(ctx context.Context, caller *scope.Scope, name string) (*scheduler.Task, error) {
	job, err := s.Scheduler.Get(ctx, queueOf(caller).Table, name)
	if job != nil && hidden(ctx, job) {
		return nil, nil
	}
	return job, errGet.Wrap(err)
}

// Get is Find, with Dapr's error for a job that is not there.
func (s *Service) Get(ctx context.Context, caller *scope.Scope, name string) (*scheduler.Task, error) {
	if name == "" {
		return nil, errNoName.Errorf("Name is empty")
	}
	job, err := s.Find(ctx, caller, name)
	if job == nil && err == nil {
		return nil, errGet.Errorf("failed to get job due to: job not found: %s", name)
	}
	return job, err
}

// hidden reports whether ctx works for a tenant that the job is not for.
func hidden(ctx context.Context, job *scheduler.Task) bool {
	current := tenant.Of(ctx)
	return current != "" && job.Tenant != current
}

// List returns a page of the jobs whose names have the prefix, and the name to
// go on after, which is empty at the end.
func (s *Service) List(ctx context.Context, caller *scope.Scope, prefix, after string) (jobs []*scheduler.Task, next string, err error) {
	jobs, err = s.Scheduler.List(ctx, queueOf(caller).Table, prefix, after, PageSize)
	if len(jobs) == PageSize {
		next = jobs[PageSize-1].Key
	}
	return slices.DeleteFunc(jobs, func(job *scheduler.Task) bool { return hidden(ctx, job) || job.IsRetry() }), next, errList.Wrap(err)
}

// Delete deletes a job, if there is one. A run in progress is not retried, and a wasm handler's effects are discarded.
func (s *Service) Delete(ctx context.Context, caller *scope.Scope, name string) error {
	if name == "" {
		return errNoName.Errorf("Name is empty")
	}
	return errDelete.Wrap(s.Scheduler.Commit(ctx, scheduler.Delete(queueOf(caller).Table, name)))
}

// DeletePrefix deletes the jobs whose names have the prefix, and counts them.
func (s *Service) DeletePrefix(ctx context.Context, caller *scope.Scope, prefix string) (int, error) {
	deleted, err := s.Scheduler.DeletePrefix(ctx, queueOf(caller).Table, prefix)
	return deleted, errDelete.Wrap(err)
}

// RunNow starts an extra run of a job, and returns its ID.
func (s *Service) RunNow(ctx context.Context, caller *scope.Scope, name string) (string, error) {
	runID, err := s.Scheduler.RunNow(ctx, queueOf(caller), name)
	return runID, explain(name, err)
}

// Cancel ends a job's current run, and returns its ID.
func (s *Service) Cancel(ctx context.Context, caller *scope.Scope, name string) (string, error) {
	runID, err := s.Scheduler.Cancel(ctx, queueOf(caller), name)
	return runID, explain(name, err)
}

func explain(name string, err error) error {
	switch {
	case errors.Is(err, scheduler.ErrNoTask):
		return fault.NotFound.Errorf("there is no job %s", name)
	case errors.Is(err, scheduler.ErrRunning), errors.Is(err, scheduler.ErrNotRunning):
		return errRunState.Errorf("job %s: %w", name, err)
	}
	return err
}

// History returns the latest attempts of one job or, with an empty name, of all.
func (s *Service) History(ctx context.Context, caller *scope.Scope, name string, limit int) ([]scheduler.Attempt, error) {
	return s.Scheduler.History(ctx, queueOf(caller), name, limit)
}
