package abi

import "strings"

// CallJob takes a [Job]. An empty frame completes the run, and an [Error] fails it.
const CallJob Call = 30

// Job operations. Changes are held back until the handler commits.
const (
	OpJobSchedule Op = 30 // takes a [JobSpec], returns an empty frame
	OpJobList     Op = 31 // takes a [JobQuery], returns a [JobList]
	OpJobDelete   Op = 32 // takes a [JobQuery], returns an empty frame
)

// Job is one attempt at a run of a job.
type Job struct {
	Handler int64 // index in the manifest
	Name    string
	// Data is the payload or, if that is an envelope, its data. Type is the envelope's.
	Data   []byte
	Type   string
	Tenant string

	RunID       string // the same in each attempt
	Attempt     int64  // from 1
	ScheduledAt string // RFC 3339

	// These are as the job was given them.
	Schedule, DueTime, TTL string
	Repeats                int64
}

func (f *Job) fields(c *codec) {
	c.int(1, &f.Handler)
	c.string(2, &f.Name)
	c.bytes(3, &f.Data)
	c.string(4, &f.Type)
	c.string(5, &f.Tenant)
	c.string(6, &f.RunID)
	c.int(7, &f.Attempt)
	c.string(8, &f.ScheduledAt)
	c.string(9, &f.Schedule)
	c.string(10, &f.DueTime)
	c.string(11, &f.TTL)
	c.int(12, &f.Repeats)
}

// JobHandler returns the index of the pattern that takes a job, or -1. A name
// that is given in full wins, and then the longest prefix.
func (f *Manifest) JobHandler(name string) int {
	best := -1
	for i, pattern := range f.Jobs {
		prefix, wild := strings.CutSuffix(pattern, "*")
		if !wild && pattern == name {
			return i
		}
		if wild && strings.HasPrefix(name, prefix) && (best < 0 || len(pattern) > len(f.Jobs[best])) {
			best = i
		}
	}
	return best
}

// JobSpec defines a job. Its fields mean what they do in the HTTP API.
type JobSpec struct {
	Name                   string
	Data                   []byte
	Schedule, DueTime, TTL string
	Repeats                int64
	Overwrite              bool
	MissedRuns             string // once, skip or all

	// FailurePolicy is "drop", "constant", or empty for the default.
	FailurePolicy string
	RetryMillis   int64
	MaxRetries    int64 // negative for no limit

	// NextRun, in RFC 3339, is set by the host.
	NextRun string
}

func (f *JobSpec) fields(c *codec) {
	c.string(1, &f.Name)
	c.bytes(2, &f.Data)
	c.string(3, &f.Schedule)
	c.string(4, &f.DueTime)
	c.string(5, &f.TTL)
	c.int(6, &f.Repeats)
	c.bool(7, &f.Overwrite)
	c.string(8, &f.MissedRuns)
	c.string(9, &f.FailurePolicy)
	c.int(10, &f.RetryMillis)
	c.int(11, &f.MaxRetries)
	c.string(12, &f.NextRun)
}

// JobQuery names one job or, with Prefix, all whose names start with Name.
type JobQuery struct {
	Name   string
	Prefix bool
	// After goes on from an earlier [JobList].
	After string
}

func (f *JobQuery) fields(c *codec) {
	c.string(1, &f.Name)
	c.bool(2, &f.Prefix)
	c.string(3, &f.After)
}

// JobList is a page of jobs, in order of name.
type JobList struct {
	Jobs []JobSpec
	// After is set if there may be more.
	After string
}

func (f *JobList) fields(c *codec) {
	list(c, 1, &f.Jobs)
	c.string(2, &f.After)
}
