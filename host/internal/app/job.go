package app

import (
	"context"
	"time"

	"github.com/berth/berth/host/internal/schedule"
	"github.com/berth/berth/host/internal/txn"
)

// JobRunner is an [App] that takes jobs.
type JobRunner interface {
	// RunJob returns nil if the run is complete.
	RunJob(ctx context.Context, job *Job) error
}

// Job is one attempt at a run of a job.
type Job struct {
	Name string
	Data []byte
	// DataType is the type URL of a payload that came as a protobuf Any.
	DataType string
	Tenant   string
	schedule.Timing

	RunID       string
	Attempt     int
	ScheduledAt time.Time
	Seal        *txn.Seal
}
