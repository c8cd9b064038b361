// Package scheduler runs stored tasks when they are due. Jobs and actor
// reminders are both tasks.
//
// A task is one record, listed in its table's due index. A worker claims it with
// a conditional write that marks it running and pushes its due time out as a
// lease. Whatever ends the run is conditional on the claim's revision, so a
// worker that was replaced, on this host or another, commits nothing.
package scheduler

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// clockCheck is how often the backend's clock is compared with this machine's.
const clockCheck = 30 * time.Second

// Scheduler keeps a host's tasks in its system backend.
type Scheduler struct {
	// Lease is how long after its host dies a run is taken up again. It may be set before the first Work.
	Lease time.Duration

	system       scope.System
	transactions *txn.Coordinator

	mu      sync.Mutex
	workers map[string][]*worker // by table
	running map[taskName]*attempt
	skew    time.Duration // the backend's clock, less ours
	skewAge time.Time
}

type taskName struct{ table, key string }

// Queue is a table of tasks, with the tables of their history and of their failed runs, or "" to keep none.
type Queue struct{ Table, HistoryTable, FailedTable string }

// New returns a scheduler that has no workers yet.
func New(system scope.System, transactions *txn.Coordinator) *Scheduler {
	return &Scheduler{
		Lease: defaultLease, system: system, transactions: transactions,
		workers: map[string][]*worker{}, running: map[taskName]*attempt{},
	}
}

// Now returns the time by the backend's clock, which all hosts share, in this host's zone.
func (s *Scheduler) Now(ctx context.Context) time.Time {
	before := time.Now()
	s.mu.Lock()
	skew, stale := s.skew, before.Sub(s.skewAge) > clockCheck
	s.mu.Unlock()
	backend := s.system.Opened()
	if !stale || backend == nil {
		return before.Add(skew).Round(0)
	}
	theirs, err := backend.Now(ctx)
	if err != nil {
		return time.Now().Add(skew).Round(0) // the caller's own use of the backend will report it
	}
	// The least skew that explains the reading, so that one clock shows none.
	after := time.Now()
	skew = max(theirs.Sub(after), 0) + min(theirs.Sub(before), 0)
	s.mu.Lock()
	s.skew, s.skewAge = skew, after
	s.mu.Unlock()
	return after.Add(skew).Round(0)
}

// Commit makes changes to the host's tables, and tells the workers of what falls due.
func (s *Scheduler) Commit(ctx context.Context, ops ...components.RecordOp) error {
	backend, err := s.system.Backend()
	if err != nil {
		return fault.OfBackend(err)
	}
	if !slices.ContainsFunc(ops, func(op components.RecordOp) bool { return op.Kind == components.Put }) {
		ctx = components.Finishing(ctx) // deleting is how room is made
	}
	// Even a commit that reports failure may have been made.
	defer s.announce(ops)
	return txn.CommitOnce(ctx, backend, &components.Batch{Records: ops})
}

// Stage is Commit within a handler's transaction.
func (s *Scheduler) Stage(t *txn.Txn, ops ...components.RecordOp) error {
	if err := t.Record(ops...); err != nil {
		return err
	}
	return t.AfterCommit(0, func() { s.announce(ops) })
}

func (s *Scheduler) announce(ops []components.RecordOp) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, op := range ops {
		if op.Kind == components.Put && !op.Due.IsZero() {
			for _, w := range s.workers[op.Table] {
				w.wakeBy(op.Due)
			}
		}
	}
}

// Record reads a record that is not a task. A backend that is not open yet holds none.
func (s *Scheduler) Record(ctx context.Context, table, key string) (components.Record, error) {
	if backend := s.system.Opened(); backend != nil {
		record, err := backend.Record(ctx, table, key)
		return record, fault.OfBackend(err)
	}
	return components.Record{}, nil
}

func (s *Scheduler) records(ctx context.Context, table, prefix, after string, limit int) ([]components.Record, error) {
	if backend := s.system.Opened(); backend != nil {
		records, err := backend.Records(ctx, table, prefix, after, limit)
		return records, fault.OfBackend(err)
	}
	return nil, nil
}

// Get returns a task, or nil if there is none.
func (s *Scheduler) Get(ctx context.Context, table, key string) (*Task, error) {
	record, err := s.Record(ctx, table, key)
	if err != nil || record.Revision == "" {
		return nil, err
	}
	return decodeTask(record)
}

// List returns up to limit tasks in key order: those with the prefix that sort after the given key.
func (s *Scheduler) List(ctx context.Context, table, prefix, after string, limit int) ([]*Task, error) {
	records, err := s.records(ctx, table, prefix, after, limit)
	tasks := make([]*Task, len(records))
	for i := 0; i < len(records) && err == nil; i++ {
		tasks[i], err = decodeTask(records[i])
	}
	if err != nil {
		return nil, err
	}
	return tasks, nil
}

// page is how many records a walk over a table takes at a time.
const page = 256

// DeletePrefix deletes the tasks whose keys have the prefix, a page at a time, and counts them.
func (s *Scheduler) DeletePrefix(ctx context.Context, table, prefix string) (deleted int, err error) {
	for after := ""; ; {
		records, err := s.records(ctx, table, prefix, after, page)
		if err != nil || len(records) == 0 {
			return deleted, err
		}
		if err := s.Commit(ctx, deletions(table, records)...); err != nil {
			return deleted, err
		}
		deleted, after = deleted+len(records), records[len(records)-1].Key
	}
}

func deletions(table string, records []components.Record) []components.RecordOp {
	ops := make([]components.RecordOp, len(records))
	for i, record := range records {
		ops[i] = Delete(table, record.Key)
	}
	return ops
}

func (s *Scheduler) enrol(w *worker) (leave func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.workers[w.Table] = append(s.workers[w.Table], w)
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.workers[w.Table] = slices.DeleteFunc(s.workers[w.Table], func(other *worker) bool { return other == w }); len(s.workers[w.Table]) == 0 {
			delete(s.workers, w.Table)
		}
	}
}
