package berthtest

import (
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/berth/berth/abi"
	berth "github.com/berth/berth/guests/go"
	"github.com/berth/berth/guests/go/internal/link"
)

// RunJob hands a payload to the job's handler and returns the handler's error.
// An envelope is unwrapped, and its tenant has its own state: see [Tenant].
func (h *Host) RunJob(name, payload string) error {
	h.t.Helper()
	job := abi.Job{
		Handler: int64(link.Manifest.JobHandler(name)), Name: name, Attempt: 1,
		RunID: "run-" + strconv.FormatInt(h.next(), 10), ScheduledAt: time.Now().Format(time.RFC3339),
	}
	if job.Handler < 0 {
		h.t.Fatalf("no handler takes job %q", name)
	}
	if payload != "" {
		job.Data = []byte(payload)
	}
	var envelope struct {
		Type, Schema string
		Data         json.RawMessage
	}
	if json.Unmarshal(job.Data, &envelope) == nil && envelope.Type != "" && envelope.Data != nil {
		job.Type, job.Tenant, job.Data = envelope.Type, envelope.Schema, envelope.Data
	}
	return h.runFor(owner{tenant: job.Tenant}, abi.CallJob, &job, nil)
}

// Job returns a job that a handler has scheduled. The fake host neither checks its schedule nor runs it.
func (h *Host) Job(name string) (spec berth.JobSpec, found bool) {
	j, found := h.jobs[name]
	spec = berth.JobSpec{
		Name: j.Name, Data: j.Data, Schedule: j.Schedule, DueTime: j.DueTime, TTL: j.TTL,
		Repeats: int(j.Repeats), Overwrite: j.Overwrite, MissedRuns: j.MissedRuns,
	}
	if j.FailurePolicy != "" {
		spec.Retry = &berth.Retry{Interval: time.Duration(j.RetryMillis) * time.Millisecond, Max: int(j.MaxRetries)}
	}
	return spec, found
}

func (h *Host) matchingJobs(query *abi.JobQuery) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(h.jobs)), func(name string) bool {
		return name != query.Name && (!query.Prefix || !strings.HasPrefix(name, query.Name))
	})
}

func init() {
	provide(abi.OpJobSchedule, func(h *Host, job *abi.JobSpec) (abi.Frame, *abi.Error) {
		if job.Name == "" || job.Schedule == "" && job.DueTime == "" {
			return nil, failure(abi.CodeInvalid, "a job needs a name, and a schedule or a dueTime")
		}
		taken, changed := h.jobChanges[job.Name]
		if !changed {
			_, taken = h.jobs[job.Name]
		}
		if taken && !job.Overwrite {
			return nil, failure(abi.CodeConflict, "job %s already exists", job.Name)
		}
		h.jobChanges[job.Name] = true
		h.onCommit(func() { h.jobs[job.Name] = *job })
		return nil, nil
	})
	provide(abi.OpJobList, func(h *Host, query *abi.JobQuery) (abi.Frame, *abi.Error) {
		var list abi.JobList
		for _, name := range h.matchingJobs(query) {
			list.Jobs = append(list.Jobs, h.jobs[name])
		}
		return &list, nil
	})
	provide(abi.OpJobDelete, func(h *Host, query *abi.JobQuery) (abi.Frame, *abi.Error) {
		names := []string{query.Name}
		if query.Prefix {
			names = h.matchingJobs(query)
		}
		for _, name := range names {
			h.jobChanges[name] = false
			h.onCommit(func() { delete(h.jobs, name) })
		}
		return nil, nil
	})
}
