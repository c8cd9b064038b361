package scheduler

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/durable/schedule"
	"github.com/berth/berth/host/internal/observe/telemetry"
)

// format covers the stored form of a [Task] and of an [Attempt].
const format = 1

// MaxData is the largest payload of a task.
const MaxData = 4 << 20

// MissedRuns says what becomes of firings that could not start on time.
type MissedRuns string

// The policies for missed firings. The empty one is RunOnce.
const (
	RunOnce MissedRuns = "once" // one run stands for them all
	RunNone MissedRuns = "skip"
	RunAll  MissedRuns = "all"
)

// FailurePolicy says how a failed run is tried again.
type FailurePolicy struct {
	// Drop gives up at once.
	Drop     bool          `json:"drop,omitempty"`
	Interval time.Duration `json:"interval,omitempty"`
	// MaxRetries is nil for no limit.
	MaxRetries *int `json:"maxRetries,omitempty"`
}

var defaultFailurePolicy = FailurePolicy{Interval: time.Second, MaxRetries: new(3)}

// Spec is what a task is made from.
type Spec struct {
	Timing schedule.Timing
	Options
}

// Options are a task's payload and policies.
type Options struct {
	Data []byte `json:"-"`
	// DataType is the type URL of a payload that came as a protobuf Any.
	DataType string `json:"dataType,omitempty"`
	Tenant   string `json:"tenant,omitempty"`
	// Failure is nil for Dapr's default: three retries, a second apart.
	Failure *FailurePolicy `json:"failure,omitempty"`
	Missed  MissedRuns     `json:"missed,omitempty"`
	// Trace is that of the call which scheduled the task.
	Trace telemetry.TraceHeaders `json:"trace,omitzero"`
}

// Task is a job or a reminder: one record that holds both its definition and
// the state of its current run. It is stored as a line of JSON and then its data.
type Task struct {
	Key    string `json:"-"`
	Format int    `json:"format"`
	// ID tells this task from others that have had its key.
	ID string `json:"id"`
	schedule.Plan
	Options

	// Runs counts the runs that have ended, and Logged the attempts in the history.
	Runs   int `json:"runs,omitempty"`
	Logged int `json:"logged,omitempty"`
	// Run is set from a run's first attempt until its last has ended.
	Run *RunState `json:"run,omitempty"`

	// Kept holds the numbers of the latest runs that are in the queue's FailedTable.
	Kept []int `json:"kept,omitempty"`
	// GivenUp is set on the copy that is there.
	GivenUp *Failure `json:"givenUp,omitempty"`

	// Due is when a worker next looks at the task: to fire it, to retry it, or
	// because the lease of the worker that runs it has lapsed.
	Due time.Time `json:"-"`
	// revision is the stored record's. A claim's revision is its fencing token.
	revision string
}

// RunState is how far a run has come.
type RunState struct {
	// Requested is set for an extra run, which leaves the schedule as it is.
	Requested time.Time `json:"requested,omitzero"`
	// Attempts counts those that a crash cut short too; Failures does not.
	Attempts int `json:"attempts,omitempty"`
	Failures int `json:"failures,omitempty"`
	// Interruptions counts the attempts that broke off, and may have left the work half done.
	Interruptions int `json:"interruptions,omitempty"`
	// Started is zero between attempts.
	Started time.Time `json:"started,omitzero"`
}

// NewTask checks a spec and returns a task that is not stored yet.
func NewTask(key string, spec Spec, now time.Time) (*Task, error) {
	plan, err := spec.Timing.Start(now)
	if err != nil {
		return nil, err
	}
	switch failure := spec.Failure; {
	case len(spec.Data) > MaxData:
		return nil, fmt.Errorf("the data is over the limit of %d MiB", MaxData>>20)
	case spec.Missed != "" && spec.Missed != RunOnce && spec.Missed != RunNone && spec.Missed != RunAll:
		return nil, fmt.Errorf("the missed-run policy %.40q is not once, skip or all", spec.Missed)
	case failure != nil && (failure.Interval < 0 || failure.MaxRetries != nil && *failure.MaxRetries < 0):
		return nil, errors.New("a failure policy's interval and maxRetries cannot be negative")
	}
	task := &Task{Key: key, Format: format, ID: newID(), Options: spec.Options}
	task.Follow(plan)
	return task, nil
}

func newID() string { return rand.Text()[:16] }

// Follow makes the task wait for the plan's next firing, or for its expiry if that is sooner.
func (t *Task) Follow(plan schedule.Plan) {
	t.Plan, t.Due = plan, plan.Next
	if plan.Expired() {
		t.Due = plan.Expires
	}
}

// Running reports whether a worker has claimed the task.
func (t *Task) Running() bool { return t.Run != nil && !t.Run.Started.IsZero() }

// RunID names the current or coming run. It is the same in each of its attempts.
func (t *Task) RunID() string { return t.runID(t.Runs + 1) }

func (t *Task) runID(number int) string { return t.ID + "-" + strconv.Itoa(number) }

// Revision returns the stored record's.
func (t *Task) Revision() string { return t.revision }

// ScheduledAt is when the current or coming run was meant to start.
func (t *Task) ScheduledAt() time.Time {
	if t.Run != nil && !t.Run.Requested.IsZero() {
		return t.Run.Requested
	}
	return t.Next
}

// Put returns the change that stores the task, whatever has its key now.
func (t *Task) Put(table string) components.RecordOp {
	header, _ := json.Marshal(t) // NewTask has checked that the times can be written
	// Records keep milliseconds. Rounding down would fire early.
	due := t.Due.Add(time.Millisecond - 1).Truncate(time.Millisecond)
	return components.RecordOp{Table: table, Record: components.Record{
		Key: t.Key, Value: append(append(header, '\n'), t.Data...), Revision: newID(), Due: due,
	}}
}

// Move returns the changes that move a stored task to another table, unless it changes first.
func (t *Task) Move(from, to string) []components.RecordOp {
	return []components.RecordOp{t.Remove(from), t.Put(to)}
}

// Delete returns the change that deletes a task, if there is one.
func Delete(table, key string) components.RecordOp {
	return components.RecordOp{Kind: components.Delete, Table: table, Record: components.Record{Key: key}}
}

// update is Put for a record that must still be as it was read.
func (t *Task) update(table string) components.RecordOp {
	op := t.Put(table)
	op.IfRevision = t.revision
	return op
}

// Remove is [Delete] for a record that must still be as it was read.
func (t *Task) Remove(table string) components.RecordOp {
	op := Delete(table, t.Key)
	op.IfRevision = t.revision
	return op
}

// withRun returns a copy of the task whose run state can be changed.
func (t *Task) withRun() *Task {
	changed := *t
	changed.Run = new(RunState)
	if t.Run != nil {
		*changed.Run = *t.Run
	}
	return &changed
}

func decodeTask(record components.Record) (*Task, error) {
	task := &Task{Key: record.Key, Due: record.Due, revision: record.Revision}
	header, data, _ := bytes.Cut(record.Value, []byte("\n"))
	if err := decode(header, task, &task.Format); err != nil {
		return nil, fmt.Errorf("the record of %q: %w", record.Key, err)
	}
	if len(data) > 0 {
		task.Data = data
	}
	return task, nil
}

func decode[T any](stored []byte, into *T, itsFormat *int) error {
	err := json.Unmarshal(stored, into)
	if *itsFormat > format {
		return fmt.Errorf("it has format %d, which needs a newer Berth", *itsFormat)
	}
	return err
}
