package scheduler

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/memory"
	"github.com/berth/berth/host/internal/durable/txn"
)

var queue = Queue{Table: "tasks", HistoryTable: "history"}

type system struct{ backend components.Backend }

func (s system) Backend() (components.Backend, error) { return s.backend, nil }
func (s system) Opened() components.Backend           { return s.backend }

// rig is one host's scheduler.
type rig struct {
	*Scheduler
	t     testing.TB
	start time.Time

	mu    sync.Mutex
	calls []string
}

func newRig(t testing.TB, backend components.Backend) *rig {
	return &rig{Scheduler: New(system{backend}, txn.NewCoordinator(system{backend})), t: t, start: time.Now()}
}

// onFakeClock runs a test in which sleeping is exact and takes no time.
func onFakeClock(t *testing.T, test func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		db, err := memory.Open(nil)
		check(t, err)
		t.Cleanup(func() { check(t, db.Close()) })
		test(t, newRig(t, db))
	})
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (r *rig) add(key string, spec Spec) {
	r.t.Helper()
	task, err := NewTask(key, spec, r.Now(r.t.Context()))
	check(r.t, err)
	check(r.t, r.Commit(r.t.Context(), task.Put(queue.Table)))
}

type handler func(ctx context.Context, task *Task, seal *txn.Seal) error

func succeed(context.Context, *Task, *txn.Seal) error { return nil }

// work starts a worker that notes each attempt as KEY#ATTEMPT@TIME.
func (r *rig) work(handle handler) (stop func()) {
	return r.workQuietly(func(ctx context.Context, task *Task, seal *txn.Seal) error {
		r.mu.Lock()
		r.calls = append(r.calls, fmt.Sprintf("%s#%d@%v", task.Key, task.Run.Attempts, time.Since(r.start)))
		r.mu.Unlock()
		return handle(ctx, task, seal)
	})
}

func (r *rig) workQuietly(handle handler) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var worker sync.WaitGroup
	worker.Go(func() {
		r.Work(ctx, Worker{
			Queue: queue, Handle: handle, Ready: func(context.Context) error { return nil },
			Concurrency: 256, Poll: time.Second, Drain: 2 * time.Second, Logger: slog.New(slog.DiscardHandler),
		})
	})
	stop = func() {
		cancel()
		worker.Wait()
	}
	r.t.Cleanup(stop)
	return stop
}

// after lets time pass, and checks the attempts that were made meanwhile.
func (r *rig) after(d time.Duration, want string) {
	r.t.Helper()
	time.Sleep(d)
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	if got := strings.Join(r.calls, " "); got != want {
		r.t.Fatalf("got attempts %.500q, want %.500q", got, want)
	}
	r.calls = nil
}

func (r *rig) wantHistory(key, want string) []Attempt {
	r.t.Helper()
	history, err := r.History(r.t.Context(), queue, key, 100)
	check(r.t, err)
	var got []string
	for _, entry := range history {
		got = append(got, string(entry.Status))
	}
	if strings.Join(got, " ") != want {
		r.t.Fatalf("got history %+v, want %s", history, want)
	}
	return history
}
