package app

import (
	"context"
	"net/http"
	"strconv"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/berth/berth/host/internal/durable/schedule"
	"github.com/berth/berth/host/internal/durable/txn"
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

// JSONValueType is the DataType of a payload that is JSON, and that gRPC carries as a protobuf Value.
const JSONValueType = "type.googleapis.com/google.protobuf.Value"

// The types of the protobuf wrappers whose content is a payload by itself.
const (
	BytesValueType  = "type.googleapis.com/google.protobuf.BytesValue"
	StringValueType = "type.googleapis.com/google.protobuf.StringValue"
)

// Unwrapped returns a job's payload for an app that knows no protobuf: without a wrapper of bytes or text.
func Unwrapped(data []byte, dataType string) []byte {
	var wrapper wrapperspb.BytesValue // the two are alike on the wire
	if (dataType == BytesValueType || dataType == StringValueType) && proto.Unmarshal(data, &wrapper) == nil && len(wrapper.ProtoReflect().GetUnknown()) == 0 {
		return wrapper.GetValue()
	}
	return data
}

// Header describes the run to an ordinary app.
func (job *Job) Header() http.Header {
	header := http.Header{}
	set := func(name, value string) {
		if value != "" && value != "0" {
			header.Set("Berth-Job-"+name, strings.Join(strings.Fields(value), " "))
		}
	}
	set("Schedule", job.Schedule)
	set("Repeats", strconv.Itoa(job.Repeats))
	set("Due-Time", job.DueTime)
	set("Ttl", job.TTL)
	set("Attempt", strconv.Itoa(job.Attempt))
	set("Run-Id", job.RunID)
	set("Scheduled-At", job.ScheduledAt.Format(time.RFC3339Nano))
	if job.Tenant != "" {
		header.Set("Berth-Job-Tenant", job.Tenant)
	}
	return header
}
