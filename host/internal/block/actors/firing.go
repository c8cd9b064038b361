package actors

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/cluster"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/internal/yamlfile"
)

const (
	// layoutCheck is how soon partitions that another host has added are served here.
	layoutCheck = 10 * time.Second
	// layoutRetry is the wait after a failure, or between passes of a redistribution.
	layoutRetry = 500 * time.Millisecond
	// firings is how many of a type's reminders a replica fires at once, and
	// leastFirings the least share of a partition.
	firings, leastFirings = 256, 8
)

// runReminders fires the type's reminders until ctx ends, with a worker for each partition.
func (h *hostedType) runReminders(ctx context.Context, m *member, drain time.Duration) {
	owner := m.replica.Scope
	var workers sync.WaitGroup
	defer workers.Wait()
	for served, failing, look := 0, false, ctx; ; {
		l, err := h.reminders.open(look, owner, h.currentConfig().ReminderPartitions)
		for ; err == nil && served < l.count(); served++ {
			worker := h.worker(m, h.reminders.table(served), l.count(), drain)
			workers.Go(func() { h.reminders.scheduler.Work(ctx, worker) })
		}
		settled := err == nil && !l.Moving
		if err == nil && l.Moving {
			if settled, err = l.redistribute(ctx); settled {
				owner.Logger.Info("reminders have been redistributed", "actor_type", h.name, "partitions", l.count())
			}
		}
		if err != nil && !failing && ctx.Err() == nil {
			owner.Logger.Error("an actor type's reminders cannot be reached, and will be tried again", "actor_type", h.name, "error", err)
		}
		failing = err != nil

		wait := layoutRetry
		if settled {
			wait = layoutCheck
		}
		select {
		case <-time.After(wait):
			look = components.Patient(ctx)
		case <-m.reconfigured:
			look = ctx
		case <-ctx.Done():
			return
		}
	}
}

func (h *hostedType) worker(m *member, table string, partitions int, drain time.Duration) scheduler.Worker {
	owner := m.replica.Scope
	return scheduler.Worker{
		Queue: scheduler.Queue{Table: table, FailedTable: FailedTable(h.owner, h.name)}, Drain: drain,
		Ready:       func(ctx context.Context) error { return m.replica.Await(ctx, app.Healthy) },
		Concurrency: max(firings/partitions, leastFirings),
		// Many partitions must not make an idle host busy. Its own writes wake a worker at once.
		Poll:   min(time.Duration(partitions)*time.Second, layoutCheck),
		Logger: owner.Logger.With("actor_type", h.name),
		Handle: func(ctx context.Context, task *scheduler.Task, seal *txn.Seal) error {
			id, name := SplitReminderKey(task.Key)
			ctx, span := scheduler.Begin(ctx, owner, task, "reminder", name)
			err := scheduler.Guarded(ctx, owner.Resiliency().Actor(h.name, id), func(ctx context.Context) error {
				return h.fireReminder(ctx, owner, table, task, seal)
			})
			span.End(err)
			if err != nil && m.turns.Err() != nil {
				return fault.Outage.On(err) // the host cut it short, which is not the app's failure
			}
			return err
		},
	}
}

func (h *hostedType) fireReminder(ctx context.Context, owner *scope.Scope, table string, task *scheduler.Task, seal *txn.Seal) error {
	f := firing{Table: table, Key: task.Key, TaskID: task.ID, Data: task.Data, Once: seal.Once, Records: seal.Records, Inherited: seal.Inherited}
	response, err := h.fire(ctx, f, seal)
	if errors.Is(err, cluster.ErrUnplaced) {
		response, err = h.fireElsewhere(ctx, owner, f)
	}
	if err != nil {
		return err
	}
	if cancels(response) {
		seal.Records = []components.RecordOp{task.Remove(table)}
	}
	return OwnError(response)
}

// cancels reports whether a reply ends the reminder or the timer that it answers.
func cancels(response *app.Response) bool {
	cancelled, _ := yamlfile.ParseBool(response.Header.Get(app.CancelHeader))
	return cancelled
}

// fire takes a reminder's turn on this host.
func (h *hostedType) fire(ctx context.Context, f firing, seal *txn.Seal) (*app.Response, error) {
	id, name := SplitReminderKey(f.Key)
	return h.takeTurn(ctx, &app.Turn{
		ActorID: app.ActorID{Type: h.name, ID: id}, Kind: abi.TurnReminder, Name: name, Data: f.Data, Header: http.Header{}, Seal: seal,
	}, func(*actor) error {
		// The turn before this one may have deleted the reminder.
		current, err := h.reminders.scheduler.Get(ctx, f.Table, f.Key)
		if err == nil && (current == nil || current.ID != f.TaskID) {
			return txn.ErrSuperseded
		}
		return err
	})
}
