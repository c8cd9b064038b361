package wasmapi

import (
	"context"
	"time"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/block/jobs"
	"github.com/berth/berth/host/internal/durable/schedule"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/wire/fault"
)

func init() {
	provide(abi.OpJobSchedule, scheduleJob)
	provide(abi.OpJobList, listJobs)
	provide(abi.OpJobDelete, func(ctx context.Context, c call, in *abi.JobQuery) (abi.Frame, error) {
		if in.Prefix {
			return nil, c.Jobs.StageDeletePrefix(ctx, c.Txn, in.Name)
		}
		return nil, c.Jobs.StageDelete(ctx, c.Txn, in.Name)
	})
}

func scheduleJob(ctx context.Context, c call, in *abi.JobSpec) (abi.Frame, error) {
	request := jobs.Request{Name: in.Name, Overwrite: in.Overwrite}
	request.Timing = schedule.Timing{Schedule: in.Schedule, DueTime: in.DueTime, TTL: in.TTL, Repeats: int(in.Repeats)}
	request.Data, request.Missed = in.Data, scheduler.MissedRuns(in.MissedRuns)
	switch in.FailurePolicy {
	case "":
	case "drop":
		request.Failure = &scheduler.FailurePolicy{Drop: true}
	case "constant":
		request.Failure = constantRetries(in.RetryMillis, in.MaxRetries)
	default:
		return nil, fault.Malformed.Errorf("the failure policy %.40q is neither drop nor constant", in.FailurePolicy)
	}
	return nil, c.Jobs.Stage(ctx, c.Txn, request)
}

func listJobs(ctx context.Context, c call, in *abi.JobQuery) (abi.Frame, error) {
	var list abi.JobList
	if !in.Prefix {
		job, err := c.Jobs.Find(ctx, c.caller, in.Name)
		if job != nil {
			list.Jobs = []abi.JobSpec{jobFrame(job)}
		}
		return &list, err
	}
	page, next, err := c.Jobs.List(ctx, c.caller, in.Name, in.After)
	list.After = next
	var size int64
	for i, job := range page {
		if size += int64(len(job.Data)); i > 0 && size > c.Limits.Body {
			list.After = page[i-1].Key
			break
		}
		list.Jobs = append(list.Jobs, jobFrame(job))
	}
	return &list, err
}

func jobFrame(job *scheduler.Task) abi.JobSpec {
	frame := abi.JobSpec{
		Name: job.Key, Data: job.Data, Schedule: job.Schedule, DueTime: job.DueTime, TTL: job.TTL,
		Repeats: int64(job.Repeats), MissedRuns: string(job.Missed), NextRun: job.Next.Format(time.RFC3339Nano),
	}
	if policy := job.Failure; policy != nil && policy.Drop {
		frame.FailurePolicy = "drop"
	} else if policy != nil {
		frame.FailurePolicy, frame.RetryMillis, frame.MaxRetries = "constant", policy.Interval.Milliseconds(), -1
		if policy.MaxRetries != nil {
			frame.MaxRetries = int64(*policy.MaxRetries)
		}
	}
	return frame
}
