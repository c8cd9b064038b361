package berth

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/guests/go/internal/link"
)

// JobHandler runs a job. Returning nil commits its effects together with the
// run's Completed status, once. An error leaves nothing, and goes to the job's failure policy.
type JobHandler func(j *Job) error

var jobHandlers []JobHandler

func init() { link.Handle(abi.CallJob, serveJob) }

// HandleJob registers the handler for a job's name or, if the pattern ends in
// "*", for all names that start that way. The most specific pattern wins.
func HandleJob(pattern string, handler JobHandler) {
	link.Manifest.Jobs = append(link.Manifest.Jobs, pattern)
	jobHandlers = append(jobHandlers, handler)
}

// Job is one attempt at a run of a job.
type Job struct {
	Name string
	// Data is the payload. If that is an envelope, a JSON object with "type" and
	// "data", Data is its data and Type its type.
	Data []byte
	Type string
	// Tenant is the envelope's "schema". Each tenant has its own state.
	Tenant string

	// RunID is the same in each attempt at a run. Attempt counts from 1.
	RunID   string
	Attempt int
	// ScheduledAt is when the run was due, in RFC 3339 and in the job's own zone.
	ScheduledAt string

	Schedule, DueTime, TTL string
	Repeats                int
}

// DecodeJSON reads the data into v.
func (j *Job) DecodeJSON(v any) error {
	if err := json.Unmarshal(j.Data, v); err != nil {
		return fmt.Errorf("the job's data is not the JSON expected: %w", err)
	}
	return nil
}

func serveJob(in *abi.Job) (abi.Frame, error) {
	return nil, jobHandlers[in.Handler](&Job{
		Name: in.Name, Data: in.Data, Type: in.Type, Tenant: in.Tenant,
		RunID: in.RunID, Attempt: int(in.Attempt), ScheduledAt: in.ScheduledAt,
		Schedule: in.Schedule, DueTime: in.DueTime, TTL: in.TTL, Repeats: int(in.Repeats),
	})
}

// JobSpec defines a job of this app. It needs a Schedule, a DueTime or both.
type JobSpec struct {
	Name string
	Data []byte
	// Schedule is six-field cron, "@daily" or the like, an interval, or one RFC 3339 time.
	Schedule string
	// DueTime is the first run, and TTL ends the runs. Each is a time or a duration.
	DueTime, TTL string
	// Repeats is the number of runs, or 0 for no limit.
	Repeats int
	// Overwrite replaces a job of the same name, even the one that is running.
	Overwrite bool
	// MissedRuns is "once" (the default), "skip" or "all".
	MissedRuns string
	// Retry is nil for three retries, a second apart.
	Retry *Retry
	// NextRun is set in the jobs that the host returns.
	NextRun string
}

// Retry is a job's failure policy.
type Retry struct {
	Interval time.Duration
	// Max is the number of retries. Negative is no limit.
	Max int
}

// ScheduleJob creates the job when the handler commits. A name that is taken
// gives an error whose [CodeOf] is abi.CodeConflict.
func ScheduleJob(j JobSpec) error {
	frame := abi.JobSpec{
		Name: j.Name, Data: j.Data, Schedule: j.Schedule, DueTime: j.DueTime, TTL: j.TTL,
		Repeats: int64(j.Repeats), Overwrite: j.Overwrite, MissedRuns: j.MissedRuns,
	}
	if j.Retry != nil {
		frame.FailurePolicy, frame.RetryMillis, frame.MaxRetries = "constant", j.Retry.Interval.Milliseconds(), int64(j.Retry.Max)
	}
	return link.Call(abi.OpJobSchedule, &frame, nil)
}

// GetJob returns a committed job, or nil if there is none.
func GetJob(name string) (*JobSpec, error) {
	jobs, err := listJobs(abi.JobQuery{Name: name})
	if len(jobs) == 0 {
		return nil, err
	}
	return &jobs[0], nil
}

// ListJobs returns the committed jobs whose names start with the prefix.
func ListJobs(prefix string) ([]JobSpec, error) {
	return listJobs(abi.JobQuery{Name: prefix, Prefix: true})
}

func listJobs(query abi.JobQuery) (jobs []JobSpec, err error) {
	for {
		var page abi.JobList
		if err := link.Call(abi.OpJobList, &query, &page); err != nil {
			return nil, err
		}
		for _, j := range page.Jobs {
			spec := JobSpec{
				Name: j.Name, Data: j.Data, Schedule: j.Schedule, DueTime: j.DueTime, TTL: j.TTL,
				Repeats: int(j.Repeats), MissedRuns: j.MissedRuns, NextRun: j.NextRun,
			}
			if j.FailurePolicy != "" {
				spec.Retry = &Retry{Interval: time.Duration(j.RetryMillis) * time.Millisecond, Max: int(j.MaxRetries)}
			}
			jobs = append(jobs, spec)
		}
		if query.After = page.After; page.After == "" {
			return jobs, nil
		}
	}
}

// DeleteJob deletes a job, if there is one, when the handler commits.
func DeleteJob(name string) error { return link.Call(abi.OpJobDelete, &abi.JobQuery{Name: name}, nil) }

// DeleteJobs is [DeleteJob] for each job whose name starts with the prefix.
func DeleteJobs(prefix string) error {
	return link.Call(abi.OpJobDelete, &abi.JobQuery{Name: prefix, Prefix: true}, nil)
}
