package scheduler

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/redis"
	"github.com/berth/berth/host/internal/durable/schedule"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/internal/testenv"
)

type timing = schedule.Timing

func blockUntilStopped(ctx context.Context, _ *Task, _ *txn.Seal) error {
	<-ctx.Done()
	return ctx.Err()
}

func TestTasksFireOnTimeAndThenGo(t *testing.T) {
	onFakeClock(t, func(t *testing.T, r *rig) {
		r.work(succeed)
		r.add("once", Spec{Timing: timing{DueTime: "150ms"}})
		r.add("twice", Spec{Timing: timing{Schedule: "2s", Repeats: 2}})
		r.add("brief", Spec{Timing: timing{Schedule: "3s", TTL: "7s"}})
		r.add("never", Spec{Timing: timing{Schedule: "1h", TTL: "1s"}})
		r.after(time.Minute, "once#1@150ms twice#1@2s brief#1@3s twice#1@4s brief#1@6s")
		if left, err := r.List(t.Context(), queue.Table, "", "", 10); len(left) > 0 || err != nil {
			t.Fatalf("%d tasks are left (%v)", len(left), err)
		}
		if runs := r.wantHistory("twice", "Completed Completed"); runs[0].RunID == runs[1].RunID {
			t.Fatal("two runs have one ID")
		}
	})
}

func TestHostThatWasOffFor500Periods(t *testing.T) {
	for policy, want := range map[MissedRuns]int{"": 1, RunNone: 0, RunAll: 500} {
		onFakeClock(t, func(t *testing.T, r *rig) {
			r.add("job", Spec{Timing: timing{Schedule: "10s"}, Options: Options{Missed: policy}})
			time.Sleep(5005 * time.Second)
			r.work(succeed)
			r.after(6*time.Second, strings.Repeat("job#1@1h23m25s ", want)+"job#1@1h23m30s")
			switch policy {
			case RunNone:
				r.wantHistory("job", "Scheduled Completed Cancelled")
			case RunAll:
				r.wantHistory("job", "Scheduled"+strings.Repeat(" Completed", keptPerTask))
			}
		})
	}
}

func TestEveryFailureReachesThePolicy(t *testing.T) {
	for want, policy := range map[string]*FailurePolicy{
		"job#1@0s job#2@1s job#3@2s job#4@3s": nil,
		"job#1@0s":                            {Drop: true},
		"job#1@0s job#2@3s":                   {Interval: 3 * time.Second, MaxRetries: new(1)},
		"job#1@0s job#2@5s job#3@10s job#4@15s job#5@20s": {Interval: 5 * time.Second},
	} {
		onFakeClock(t, func(t *testing.T, r *rig) {
			r.work(func(context.Context, *Task, *txn.Seal) error { return errors.New(strings.Repeat("é", 5000)) })
			r.add("job", Spec{Timing: timing{DueTime: "0s", Schedule: "1h"}, Options: Options{Failure: policy}})
			r.after(21*time.Second, want)
			history := r.wantHistory("job", "Scheduled"+strings.Repeat(" Failed", strings.Count(want, "#")))
			if first := history[len(history)-1]; first.RunID != history[1].RunID || utf8.RuneCountInString(first.Error) != 4000 {
				t.Fatalf("run %s, then %s, with an error of %d bytes", first.RunID, history[1].RunID, len(first.Error))
			}
		})
	}
}

func TestBusyAppUsesUpNoRetries(t *testing.T) {
	onFakeClock(t, func(t *testing.T, r *rig) {
		r.work(func(ctx context.Context, _ *Task, _ *txn.Seal) error {
			return Guarded(ctx, nil, func(context.Context) error {
				if time.Since(r.start) < 2*troublePause {
					return fault.Busy.Errorf("no room")
				}
				return nil
			})
		})
		r.add("job", Spec{Timing: timing{DueTime: "0s"}, Options: Options{Failure: &FailurePolicy{Drop: true}}})
		r.after(time.Minute, "job#1@0s job#1@250ms job#1@500ms")
		r.wantHistory("job", "Completed")
	})
}

func TestLongRunKeepsItsLeaseUntilCancelled(t *testing.T) {
	onFakeClock(t, func(t *testing.T, r *rig) {
		stop := r.work(blockUntilStopped)
		r.add("job", Spec{Timing: timing{DueTime: "0s", Schedule: "1h"}})
		r.after(0, "job#1@0s")
		other := newRig(t, r.system.Opened())
		other.work(succeed)
		other.after(time.Minute, "")
		r.wantHistory("job", "Running")
		if _, err := r.RunNow(t.Context(), queue, "job"); !errors.Is(err, ErrRunning) {
			t.Fatalf("RunNow: got %v", err)
		}

		_, err := other.Cancel(t.Context(), queue, "job")
		check(t, err)
		r.after(defaultLease, "")
		if len(r.running) > 0 {
			t.Error("the cancelled attempt is still running")
		}
		stop()
		if _, err := r.Cancel(t.Context(), queue, "job"); !errors.Is(err, ErrNotRunning) {
			t.Fatalf("a second Cancel: got %v", err)
		}
		other.after(time.Hour, "job#1@1h0m0s")
		r.wantHistory("job", "Scheduled Completed Cancelled")
	})
}

// cutOff is a backend that refuses commits while its host is cut off.
type cutOff struct {
	components.Backend
	cut atomic.Bool
}

func (b *cutOff) Commit(ctx context.Context, batch *components.Batch) error {
	if b.cut.Load() {
		return errors.New("cut off")
	}
	return b.Backend.Commit(ctx, batch)
}

func TestHostThatLostItsLeaseCannotCommit(t *testing.T) {
	onFakeClock(t, func(t *testing.T, r *rig) {
		link := &cutOff{Backend: r.system.Opened()}
		stale, late := newRig(t, link), make(chan error, 1)
		stale.work(func(ctx context.Context, _ *Task, seal *txn.Seal) error {
			link.cut.Store(true)
			time.Sleep(2 * defaultLease)
			link.cut.Store(false)
			err := stale.transactions.Finish(context.WithoutCancel(ctx), seal)
			late <- err
			return err
		})
		stale.add("job", Spec{Timing: timing{DueTime: "0s"}})
		stale.after(0, "job#1@0s")
		r.work(succeed)
		r.after(time.Minute, "job#2@5s")
		if err := <-late; !errors.Is(err, txn.ErrSuperseded) {
			t.Fatalf("the stale host's commit: got %v", err)
		}
		r.wantHistory("job", "Completed")
	})
}

func TestStoppingHandsARunBack(t *testing.T) {
	onFakeClock(t, func(t *testing.T, r *rig) {
		stop := r.work(blockUntilStopped)
		r.add("job", Spec{Timing: timing{DueTime: "0s"}, Options: Options{Failure: &FailurePolicy{Drop: true}}})
		r.after(0, "job#1@0s")
		stop()
		r.work(succeed)
		r.after(time.Minute, "job#2@2s")
		r.wantHistory("job", "Completed")
	})
}

func TestHandlerThatReplacesItsJobIsLeftToFinish(t *testing.T) {
	onFakeClock(t, func(t *testing.T, r *rig) {
		r.work(func(ctx context.Context, task *Task, _ *txn.Seal) error {
			if task.Data == nil {
				r.add("job", Spec{Timing: timing{DueTime: "1s"}, Options: Options{Data: []byte("again")}})
				time.Sleep(10 * time.Second)
			}
			return ctx.Err()
		})
		r.add("job", Spec{Timing: timing{DueTime: "0s"}})
		r.after(time.Minute, "job#1@0s job#1@10s")
		r.wantHistory("job", "Completed Completed")
	})
}

func TestRunNowLeavesTheSchedule(t *testing.T) {
	onFakeClock(t, func(t *testing.T, r *rig) {
		r.work(succeed)
		r.add("job", Spec{Timing: timing{Schedule: "1m", Repeats: 1}})
		r.after(time.Second, "")
		_, err := r.RunNow(t.Context(), queue, "job")
		check(t, err)
		r.after(2*time.Minute, "job#1@1s job#1@1m0s")
	})
}

func TestNewerRecordIsKeptAndBlocksNothing(t *testing.T) {
	onFakeClock(t, func(t *testing.T, r *rig) {
		newer := components.Record{Key: "newer", Value: []byte(`{"format":2}`), Revision: "1", Due: time.Now()}
		check(t, r.Commit(t.Context(), components.RecordOp{Table: queue.Table, Record: newer}))
		r.work(succeed)
		r.add("job", Spec{Timing: timing{DueTime: "1s"}})
		r.after(time.Minute, "job#1@1s")
		if _, err := r.Get(t.Context(), queue.Table, "newer"); err == nil || !strings.Contains(err.Error(), "newer Berth") {
			t.Fatalf("got %v", err)
		}
	})
}

func TestHostsOnOneRedisCompleteEachRunOnce(t *testing.T) {
	const tasks = keptPerQueue + 2*trimEvery
	spec := components.Spec{Options: components.Options{"redisHost": testenv.Redis(t).Addr}}
	var completions [tasks]atomic.Int32
	var total atomic.Int32
	var hosts []*rig
	for range 3 {
		pool := redis.NewPool(nil)
		t.Cleanup(func() { pool.Close() })
		backend, err := pool.Backend(t.Context(), spec)
		check(t, err)
		host := newRig(t, backend)
		host.workQuietly(func(ctx context.Context, task *Task, seal *txn.Seal) error {
			err := host.transactions.Finish(ctx, seal)
			if i, _ := strconv.Atoi(task.Key); err == nil {
				completions[i].Add(1)
				total.Add(1)
			}
			return err
		})
		hosts = append(hosts, host)
	}
	for i := range tasks {
		hosts[i%len(hosts)].add(strconv.Itoa(i), Spec{Timing: timing{DueTime: "0s"}})
	}
	testenv.Eventually(t, "every task has run", func() bool { return total.Load() >= tasks })
	for i := range completions {
		if n := completions[i].Load(); n != 1 {
			t.Fatalf("task %d was completed %d times", i, n)
		}
	}
	history, err := hosts[0].History(t.Context(), queue, "", tasks)
	if err != nil || len(history) < keptPerQueue || len(history) == tasks {
		t.Fatalf("the history holds %d of %d runs (%v)", len(history), tasks, err)
	}
}
