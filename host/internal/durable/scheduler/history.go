package scheduler

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/berth/berth/components"
)

const (
	// keptPerTask stops one busy job from pushing the others out of the history.
	keptPerTask  = 20
	keptPerQueue = 2000
	trimEvery    = 1000
	// mostKept is more than a history holds between trims, even with several hosts.
	mostKept     = 4 * keptPerQueue
	maxErrorText = 4000 // characters
)

// Status is how far an attempt at a run has come.
type Status string

// An attempt is Scheduled, then Running, then one of the others.
const (
	Scheduled Status = "Scheduled"
	Running   Status = "Running"
	Completed Status = "Completed"
	Failed    Status = "Failed"
	Cancelled Status = "Cancelled"
)

// Attempt is an entry in a queue's history.
type Attempt struct {
	Format      int       `json:"format,omitempty"`
	Name        string    `json:"name"`
	RunID       string    `json:"runId"`
	Attempt     int       `json:"attempt"`
	Status      Status    `json:"status"`
	ScheduledAt time.Time `json:"scheduledAt"`
	StartedAt   time.Time `json:"startedAt,omitzero"`
	Error       string    `json:"error,omitempty"`
}

// Current describes the task's attempt in progress, or else its next.
func (t *Task) Current() Attempt {
	current := Attempt{Name: t.Name(), RunID: t.RunID(), Attempt: 1, Status: Scheduled, ScheduledAt: t.ScheduledAt()}
	if t.Running() {
		current.Status, current.Attempt, current.StartedAt = Running, t.Run.Attempts, t.Run.Started
	} else if t.Run != nil {
		current.Attempt = t.Run.Attempts + 1
	}
	return current
}

// historyKey goes round a task's share of the history, so that the newest entry replaces the oldest.
func historyKey(t *Task) string {
	return t.Name() + "\x00" + t.ID + "\x00" + strconv.Itoa(t.Logged%keptPerTask)
}

// log returns the change, if the queue has a history, that records how the task's current attempt ended.
func (q Queue) log(t *Task, status Status, cause error) []components.RecordOp {
	if q.HistoryTable == "" {
		return nil
	}
	entry := t.Current()
	entry.Format, entry.Status = format, status
	if cause != nil {
		entry.Error = cut(cause)
	}
	value, _ := json.Marshal(entry) // its times have been written before
	// The due index puts the entries in order of age, for trimming.
	return []components.RecordOp{{Table: q.HistoryTable, Record: components.Record{
		Key: historyKey(t), Value: value, Revision: newID(), Due: time.Now(),
	}}}
}

func cut(err error) string { return fmt.Sprintf("%.*s", maxErrorText, err.Error()) }

func decodeAttempt(record components.Record) (entry Attempt, err error) {
	if err := decode(record.Value, &entry, &entry.Format); err != nil {
		return entry, fmt.Errorf("a history record: %w", err)
	}
	entry.Format = 0 // it says nothing to those who read the history
	return entry, nil
}

// History returns up to limit attempts, newest first: those of one task, with its
// current one, or with an empty key the ended ones of all.
func (s *Scheduler) History(ctx context.Context, q Queue, key string, limit int) ([]Attempt, error) {
	var prefix string
	var entries []Attempt
	if key != "" {
		task, err := s.Get(ctx, q.Table, key)
		if err != nil {
			return nil, err
		} else if task != nil {
			entries = append(entries, task.Current())
		}
		prefix = key + "\x00"
	}
	records, err := s.records(ctx, q.HistoryTable, prefix, "", mostKept)
	if err != nil {
		return nil, err
	}
	ended := make([]Attempt, len(records))
	for i, record := range records {
		if ended[i], err = decodeAttempt(record); err != nil {
			return nil, err
		}
		if len(entries) > 0 && entries[0].RunID == ended[i].RunID && entries[0].Attempt == ended[i].Attempt {
			entries = nil // it ended between the two reads
		}
	}
	slices.SortFunc(ended, func(a, b Attempt) int {
		return cmp.Or(cmp.Or(b.StartedAt, b.ScheduledAt).Compare(cmp.Or(a.StartedAt, a.ScheduledAt)), b.Attempt-a.Attempt)
	})
	entries = append(entries, ended...)
	return entries[:min(limit, len(entries))], nil
}

// noteLogged counts an entry in the history, and now and then drops the oldest.
func (w *worker) noteLogged(ctx context.Context) {
	if w.HistoryTable == "" || w.untrimmed.Add(1)%trimEvery != 0 {
		return
	}
	oldest, err := w.system.Opened().Due(ctx, w.HistoryTable, time.Now().Add(time.Hour), mostKept)
	if surplus := len(oldest) - keptPerQueue; surplus > 0 {
		err = w.Commit(ctx, deletions(w.HistoryTable, oldest[:surplus])...)
	}
	if err != nil {
		w.Logger.Warn("the history of scheduled runs could not be trimmed", "error", err)
	}
}
