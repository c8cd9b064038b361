package scheduler

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/durable/txn"
)

const (
	defaultLease = 5 * time.Second
	// troublePause is the wait after the backend has failed, or an app has had no room.
	troublePause = 250 * time.Millisecond
	// unreadablePause keeps a record that cannot be read from blocking those behind it.
	unreadablePause = time.Minute
)

// Worker describes how a queue's tasks are run.
type Worker struct {
	Queue
	// Handle makes one attempt. An app that runs transactions commits the seal
	// with its effects; any other ignores it. An error's [fault.Blame] decides whether it uses the attempt.
	Handle func(ctx context.Context, task *Task, seal *txn.Seal) error
	// Ready returns once the app can be given work.
	Ready       func(context.Context) error
	Concurrency int
	// Poll is how soon a task that another host has stored or abandoned is noticed.
	Poll time.Duration
	// Drain is how long attempts may go on once the worker is told to stop.
	Drain  time.Duration
	Logger *slog.Logger
}

type worker struct {
	Worker
	*Scheduler

	wake chan struct{}
	// alarm is when the worker will next look, or zero while it is looking. Scheduler.mu guards it.
	alarm time.Time

	// stopped is closed once attempts have had their time to drain.
	stopped <-chan struct{}

	active   atomic.Int32
	attempts sync.WaitGroup
	// untrimmed counts the history's growth since it was last trimmed.
	untrimmed atomic.Int32
}

// Work runs the queue's tasks until ctx ends, and returns when none is running.
// Any number of workers, on any number of hosts, may serve one queue.
func (s *Scheduler) Work(ctx context.Context, description Worker) {
	w := &worker{Worker: description, Scheduler: s, wake: make(chan struct{}, 1)}
	w.untrimmed.Store(trimEvery - 1)
	defer s.enrol(w)()
	attemptCtx, interrupt := context.WithCancelCause(context.WithoutCancel(ctx))
	defer interrupt(nil)
	w.stopped = attemptCtx.Done()

	for failing, idle := false, false; w.Ready(ctx) == nil && ctx.Err() == nil; {
		next, quiet, err := w.look(ctx, attemptCtx, idle)
		if err != nil {
			if !failing && ctx.Err() == nil {
				w.Logger.Warn("scheduled work cannot be started, and will be tried again", "error", err)
			}
			next = w.Now(ctx).Add(troublePause)
		}
		failing = err != nil
		idle = w.sleepUntil(ctx, next) && quiet
	}
	patience := time.AfterFunc(w.Drain, func() { interrupt(errStopping) })
	defer patience.Stop()
	w.attempts.Wait()
}

// wakeBy makes the worker look no later than the given time. The caller holds Scheduler.mu.
func (w *worker) wakeBy(due time.Time) {
	if w.alarm.IsZero() || due.Before(w.alarm) {
		select {
		case w.wake <- struct{}{}:
		default:
		}
	}
}

// sleepUntil reports whether the worker slept undisturbed.
func (w *worker) sleepUntil(ctx context.Context, next time.Time) bool {
	setAlarm := func(at time.Time) {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.alarm = at
	}
	wait := next.Sub(w.Now(ctx))
	if wait <= 0 {
		return false
	}
	setAlarm(next)
	defer setAlarm(time.Time{})
	timer := time.NewTimer(wait)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-w.wake:
	case <-ctx.Done():
	}
	return false
}

// look starts what is due, and returns when to look again. It is quiet if nothing is due by then.
// For a worker that has been idle, it costs one read that can wait for company.
func (w *worker) look(ctx, attemptCtx context.Context, idle bool) (next time.Time, quiet bool, err error) {
	firstRead := ctx
	if idle {
		firstRead = components.Patient(ctx)
	}
	now, backend := w.Now(firstRead), w.system.Opened()
	next = now.Add(w.Poll)
	free := w.Concurrency - int(w.active.Load())
	if backend == nil || free <= 0 {
		return next, false, nil // the first task, or the end of an attempt, wakes the worker
	}
	soonest, err := backend.Due(firstRead, w.Table, next, 1)
	if err != nil || len(soonest) == 0 {
		return next, err == nil, err
	}
	if now = w.Now(ctx); soonest[0].Due.After(now) {
		return soonest[0].Due, false, nil
	}
	due, err := backend.Due(ctx, w.Table, now, w.Concurrency)
	if err != nil {
		return next, false, err
	}
	claims := w.prepare(attemptCtx, due, free, now)
	if len(claims) == 0 && len(due) > 0 {
		// All that is due replaces something that still runs, and hides what comes next.
		return now.Add(10 * time.Millisecond), false, nil
	}
	return now, false, w.start(attemptCtx, backend, claims)
}

// claim is the change that takes a due record out of the way, and the attempt
// to make if it commits. A task that has expired or is skipped has no attempt.
type claim struct {
	ops     []components.RecordOp
	attempt *attempt
}

func (w *worker) prepare(ctx context.Context, due []components.Record, free int, now time.Time) (claims []claim) {
	for _, record := range due {
		if len(claims) == free {
			break
		}
		task, err := decodeTask(record)
		if err != nil {
			w.Logger.Error("a scheduled task cannot be read, and is left as it is", "error", err)
			postpone := components.RecordOp{Table: w.Table, Record: record, IfRevision: record.Revision}
			postpone.Due = now.Add(unreadablePause)
			claims = append(claims, claim{ops: []components.RecordOp{postpone}})
		} else if ops := w.passOver(task, now); ops != nil {
			claims = append(claims, claim{ops: ops})
		} else if a := w.reserve(ctx, task, now); a != nil {
			claims = append(claims, claim{[]components.RecordOp{a.claim}, a})
		}
	}
	return claims
}

// start commits the claims together or, if another worker took one first, each by itself.
func (w *worker) start(ctx context.Context, backend components.Backend, claims []claim) error {
	var batch components.Batch
	for _, c := range claims {
		batch.Records = append(batch.Records, c.ops...)
	}
	err := txn.CommitOnce(components.Finishing(ctx), backend, &batch)
	if errors.Is(err, components.ErrConflict) && len(claims) > 1 {
		errs := make([]error, len(claims))
		var each sync.WaitGroup
		for i := range claims {
			each.Go(func() { errs[i] = w.start(ctx, backend, claims[i:i+1]) })
		}
		each.Wait()
		return errors.Join(errs...)
	}
	for _, c := range claims {
		switch {
		case c.attempt == nil:
			w.noteLogged(ctx)
		case err == nil:
			w.attempts.Go(c.attempt.run)
		default:
			c.attempt.release()
		}
	}
	if errors.Is(err, components.ErrConflict) {
		return nil
	}
	return err
}
