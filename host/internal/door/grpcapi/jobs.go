package grpcapi

import (
	"context"

	commonpb "github.com/dapr/dapr/pkg/proto/common/v1"
	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/berth/berth/host/internal/app/grpcwire"
	"github.com/berth/berth/host/internal/block/jobs"
	"github.com/berth/berth/host/internal/durable/schedule"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/wire/fault"
)

// maxListedJobs bounds ListJobs, which has no pages.
const maxListedJobs = 10_000

func (a *api) ScheduleJob(ctx context.Context, in *pb.ScheduleJobRequest) (_ *pb.ScheduleJobResponse, err error) {
	job := in.GetJob()
	if job == nil {
		return nil, jobs.ErrNoJob.Errorf("Job is empty")
	}
	if job.Repeats != nil && job.GetRepeats() == 0 {
		return nil, fault.Malformed.Errorf("repeats must be at least 1")
	}
	request := jobs.Request{Name: job.GetName(), Overwrite: in.GetOverwrite()}
	request.Timing = schedule.Timing{Schedule: job.GetSchedule(), DueTime: job.GetDueTime(), TTL: job.GetTtl(), Repeats: int(job.GetRepeats())}
	request.Failure = failurePolicyOf(job.GetFailurePolicy())
	if request.Data, request.DataType, err = grpcwire.JobData(job.GetData()); err != nil {
		return nil, err
	}
	return new(pb.ScheduleJobResponse), a.Jobs.Schedule(ctx, a.Caller, request)
}

func failurePolicyOf(in *commonpb.JobFailurePolicy) *scheduler.FailurePolicy {
	constant := in.GetConstant()
	switch {
	case in.GetDrop() != nil:
		return &scheduler.FailurePolicy{Drop: true}
	case constant == nil:
		return nil
	}
	policy := &scheduler.FailurePolicy{Interval: constant.GetInterval().AsDuration()}
	if constant.MaxRetries != nil {
		policy.MaxRetries = new(int(constant.GetMaxRetries()))
	}
	return policy
}

func showFailurePolicy(policy *scheduler.FailurePolicy) *commonpb.JobFailurePolicy {
	switch {
	case policy == nil:
		return nil
	case policy.Drop:
		return &commonpb.JobFailurePolicy{Policy: &commonpb.JobFailurePolicy_Drop{Drop: new(commonpb.JobFailurePolicyDrop)}}
	}
	constant := &commonpb.JobFailurePolicyConstant{Interval: durationpb.New(policy.Interval)}
	if policy.MaxRetries != nil {
		constant.MaxRetries = new(uint32(*policy.MaxRetries))
	}
	return &commonpb.JobFailurePolicy{Policy: &commonpb.JobFailurePolicy_Constant{Constant: constant}}
}

func showJob(job *scheduler.Task) *pb.Job {
	return &pb.Job{
		Name: job.Key, Schedule: optional(job.Schedule), Repeats: optional(uint32(job.Repeats)), DueTime: optional(job.DueTime), Ttl: optional(job.TTL),
		Data: grpcwire.JobPayload(job.Data, job.DataType), FailurePolicy: showFailurePolicy(job.Failure),
	}
}

func (a *api) GetJob(ctx context.Context, in *pb.GetJobRequest) (*pb.GetJobResponse, error) {
	job, err := a.Jobs.Get(ctx, a.Caller, in.GetName())
	if err != nil {
		return nil, err
	}
	return &pb.GetJobResponse{Job: showJob(job)}, nil
}

func (a *api) DeleteJob(ctx context.Context, in *pb.DeleteJobRequest) (*pb.DeleteJobResponse, error) {
	return new(pb.DeleteJobResponse), a.Jobs.Delete(ctx, a.Caller, in.GetName())
}

func (a *api) DeleteJobsByPrefix(ctx context.Context, in *pb.DeleteJobsByPrefixRequest) (*pb.DeleteJobsByPrefixResponse, error) {
	_, err := a.Jobs.DeletePrefix(ctx, a.Caller, in.GetNamePrefix())
	return new(pb.DeleteJobsByPrefixResponse), err
}

func (a *api) ListJobs(ctx context.Context, _ *pb.ListJobsRequest) (*pb.ListJobsResponse, error) {
	reply := new(pb.ListJobsResponse)
	for after := ""; ; {
		page, next, err := a.Jobs.List(ctx, a.Caller, "", after)
		for _, job := range page {
			reply.Jobs = append(reply.Jobs, showJob(job))
		}
		if len(reply.Jobs) > maxListedJobs {
			return nil, fault.TooLarge.Errorf("the app has more than %d jobs; the HTTP API lists them a page at a time", maxListedJobs)
		}
		if after = next; after == "" || err != nil {
			return reply, err
		}
	}
}

func (a *api) ScheduleJobAlpha1(ctx context.Context, in *pb.ScheduleJobRequest) (*pb.ScheduleJobResponse, error) {
	return a.ScheduleJob(ctx, in)
}

func (a *api) GetJobAlpha1(ctx context.Context, in *pb.GetJobRequest) (*pb.GetJobResponse, error) {
	return a.GetJob(ctx, in)
}

func (a *api) DeleteJobAlpha1(ctx context.Context, in *pb.DeleteJobRequest) (*pb.DeleteJobResponse, error) {
	return a.DeleteJob(ctx, in)
}

func (a *api) DeleteJobsByPrefixAlpha1(ctx context.Context, in *pb.DeleteJobsByPrefixRequestAlpha1) (*pb.DeleteJobsByPrefixResponseAlpha1, error) {
	_, err := a.Jobs.DeletePrefix(ctx, a.Caller, in.GetNamePrefix())
	return new(pb.DeleteJobsByPrefixResponseAlpha1), err
}

func (a *api) ListJobsAlpha1(ctx context.Context, _ *pb.ListJobsRequestAlpha1) (*pb.ListJobsResponseAlpha1, error) {
	reply, err := a.ListJobs(ctx, nil)
	return &pb.ListJobsResponseAlpha1{Jobs: reply.GetJobs()}, err
}
