package actors

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/memory"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/scope"
)

// mortal is a host's link to its backend. It dies after a set number of commits.
type mortal struct {
	components.Backend
	commitsLeft atomic.Int64
}

func (m *mortal) Commit(ctx context.Context, batch *components.Batch) error {
	if m.commitsLeft.Add(-1) < 0 {
		return errors.New("killed")
	}
	return m.Backend.Commit(ctx, batch)
}

type system struct{ backend components.Backend }

func (s system) Backend() (components.Backend, error) { return s.backend, nil }
func (s system) Opened() components.Backend           { return s.backend }

// rig is a host with one ordinary app. A turn lasts as long as its data says.
type rig struct {
	*Service
	t       *testing.T
	link    *mortal
	owner   *scope.Scope
	hosting Hosting
	start   time.Time

	mu    sync.Mutex
	calls []string
}

func onFakeClock(t *testing.T, test func(*testing.T, components.Backend)) {
	synctest.Test(t, func(t *testing.T) {
		db, err := memory.Open(nil)
		check(t, err)
		t.Cleanup(func() { check(t, db.Close()) })
		test(t, db)
	})
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newRig(t *testing.T, backend components.Backend) *rig {
	r := &rig{t: t, link: &mortal{Backend: backend}, start: time.Now()}
	r.link.commitsLeft.Store(1 << 62)
	r.Service = &Service{Scheduler: scheduler.New(system{r.link}, txn.NewCoordinator(system{r.link}))}
	r.owner = &scope.Scope{Identity: scope.Identity{AppID: "app", Namespace: "default"}, Logger: slog.New(slog.DiscardHandler)}
	r.hosting = Hosting{Service: r.Service, Replica: &app.Replica{Scope: r.owner, App: fakeApp{ActorHost: r}}, Drain: time.Minute}
	r.hosting.Replica.SetHealth(app.Healthy)
	t.Cleanup(r.stop)
	return r
}

type fakeApp struct {
	app.App
	app.ActorHost
}

func (r *rig) host(config app.ActorType) *rig {
	config.Name = "T"
	r.hosting.Sync(r.t.Context(), []app.ActorType{config})
	return r
}

func (r *rig) stop() { r.hosting.Sync(context.Background(), nil) }

func (r *rig) note(id, what string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.calls = append(r.calls, fmt.Sprintf("%s.%s@%v", id, what, time.Since(r.start)))
}

func (r *rig) ActorTypes(context.Context) ([]app.ActorType, error) { return nil, nil }

func (r *rig) TakeTurn(ctx context.Context, turn *app.Turn) (*app.Response, error) {
	r.note(turn.ID, turn.Name)
	lasts, _ := time.ParseDuration(string(turn.Data))
	select {
	case <-time.After(lasts):
	case <-ctx.Done():
	}
	return &app.Response{Header: http.Header{"X-Daprremindercancel": {strconv.FormatBool(turn.Name == "last")}}}, ctx.Err()
}

func (r *rig) Deactivate(_ context.Context, _, id string) error {
	r.note(id, "deactivate")
	return nil
}

func (r *rig) call(ctx context.Context, id, lasts string) {
	go r.Invoke(ctx, r.owner, Call{ActorID: named(id), Method: "m", Data: []byte(lasts), Header: http.Header{}}) //nolint:errcheck // its turn is what is checked
	synctest.Wait()
}

func named(id string) app.ActorID { return app.ActorID{Type: "T", ID: id} }

// after lets time pass, and returns the calls that the app got meanwhile.
func (r *rig) after(d time.Duration) []string {
	time.Sleep(d)
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	calls := r.calls
	r.calls = nil
	return calls
}

func (r *rig) want(d time.Duration, want string) {
	r.t.Helper()
	if got := strings.Join(r.after(d), " "); got != want {
		r.t.Fatalf("got %q, want %q", got, want)
	}
}

func TestTurnOutlastsACallerThatHangsUp(t *testing.T) {
	onFakeClock(t, func(t *testing.T, db components.Backend) {
		r := newRig(t, db).host(app.ActorType{})
		ctx, hangUp := context.WithCancel(t.Context())
		r.call(ctx, "a", "5s")
		r.call(ctx, "a", "1s")
		r.call(t.Context(), "a", "1s")
		r.call(t.Context(), "b", "1s")
		hangUp()
		r.want(time.Minute, "a.m@0s b.m@0s a.m@5s")
	})
}

func TestEveryTurnPutsOffIdlenessWhichEndsTimers(t *testing.T) {
	onFakeClock(t, func(t *testing.T, db components.Backend) {
		r := newRig(t, db).host(app.ActorType{IdleTimeout: 10 * time.Second})
		r.call(t.Context(), "a", "15s")
		check(t, r.SetTimer(r.owner, Alarm{ActorID: named("a"), Name: "timer", DueTime: "20s", Period: "1m"}))
		check(t, r.SetReminder(t.Context(), r.owner, Alarm{ActorID: named("a"), Name: "reminder", DueTime: "28s"}))
		r.want(5*time.Minute, "a.m@0s a.timer@20s a.reminder@28s a.deactivate@38s")
		if census := r.Census(r.owner); census[0].Count != 0 {
			t.Fatalf("still active: %v", census)
		}
	})
}

func TestAlarmsEnd(t *testing.T) {
	onFakeClock(t, func(t *testing.T, db components.Backend) {
		r := newRig(t, db).host(app.ActorType{})
		for _, alarm := range []Alarm{
			{Name: "counted", DueTime: "1s", Period: "R2/PT10S"},
			{Name: "brief", DueTime: "2s", Period: "10s", TTL: "15s"},
			{Name: "last", DueTime: "3s", Period: "10s"},
		} {
			alarm.ActorID = named("a")
			check(t, r.SetReminder(t.Context(), r.owner, alarm))
		}
		r.want(time.Minute, "a.counted@1s a.brief@2s a.last@3s a.counted@11s a.brief@12s")

		// These are already waiting for the actor's turn when they are deleted.
		r.call(t.Context(), "a", "10s")
		check(t, r.SetReminder(t.Context(), r.owner, Alarm{ActorID: named("a"), Name: "reminder"}))
		check(t, r.SetTimer(r.owner, Alarm{ActorID: named("a"), Name: "timer"}))
		r.want(time.Second, "a.m@1m0s")
		check(t, r.DeleteReminder(t.Context(), r.owner, named("a"), "reminder"))
		r.DeleteTimer(r.owner, named("a"), "timer")
		r.want(time.Minute, "")
	})
}

func TestReminderCutShortByAStopFiresAgain(t *testing.T) {
	onFakeClock(t, func(t *testing.T, db components.Backend) {
		r := newRig(t, db).host(app.ActorType{})
		noRetries := &scheduler.FailurePolicy{Drop: true}
		check(t, r.SetReminder(t.Context(), r.owner, Alarm{ActorID: named("a"), Name: "r", Data: []byte("20s"), Failure: noRetries}))
		r.want(time.Second, "a.r@0s")
		drain, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		r.hosting.Quiesce(drain)
		r.after(time.Second)
		newRig(t, db).host(app.ActorType{}).want(time.Minute, "a.r@0s")
	})
}

func TestRedistributionLosesAndDoublesNothing(t *testing.T) {
	const reminders = 300
	for _, killedAfter := range []int64{1, 40, 150} {
		onFakeClock(t, func(t *testing.T, db components.Backend) {
			r := newRig(t, db).host(app.ActorType{ReminderPartitions: 2})
			set := func(id int, name string) error {
				return r.SetReminder(t.Context(), r.owner, Alarm{ActorID: named(strconv.Itoa(id)), Name: name, DueTime: "10m"})
			}
			for id := range reminders {
				check(t, set(id, "old"))
			}
			r.stop()

			killed := newRig(t, db)
			killed.link.commitsLeft.Store(killedAfter)
			killed.host(app.ActorType{ReminderPartitions: 5}).after(time.Second)
			if l, _ := killed.own(killed.owner.Identity, "T").reminders.load(t.Context()); !l.Moving {
				t.Fatal("the host was not killed midway")
			}
			killed.stop()

			r = newRig(t, db).host(app.ActorType{ReminderPartitions: 7})
			for id := range reminders {
				if err := set(id, "old"); err == nil {
					t.Fatalf("reminder %d was not found while it moved", id)
				}
				check(t, set(id, "new"))
			}
			r.after(time.Minute)
			l, err := r.own(r.owner.Identity, "T").reminders.load(t.Context())
			if err != nil || l.Moving || l.count() != 7 {
				t.Fatalf("got layout %+v (%v)", l, err)
			}
			for partition := range l.count() {
				table := l.index.table(partition)
				tasks, _ := r.Scheduler.List(t.Context(), table, "", "", 2*reminders)
				for _, task := range tasks {
					if tables := l.tablesOf(task.Key); tables[len(tables)-1] != table {
						t.Fatalf("%q is in %s", task.Key, table)
					}
				}
			}
			fired, distinct := r.after(20*time.Minute), map[string]bool{}
			for _, call := range fired {
				name, _, _ := strings.Cut(call, "@")
				distinct[name] = true
			}
			if len(fired) != 2*reminders || len(distinct) != 2*reminders {
				t.Fatalf("%d firings of %d reminders, want %d", len(fired), len(distinct), 2*reminders)
			}
		})
	}
}

func TestFiringReminderIsNotMoved(t *testing.T) {
	onFakeClock(t, func(t *testing.T, db components.Backend) {
		r := newRig(t, db).host(app.ActorType{})
		for id := range 10 {
			check(t, r.SetReminder(t.Context(), r.owner, Alarm{ActorID: named(strconv.Itoa(id)), Name: "r", Period: "R2/PT1M", Data: []byte("20s")}))
		}
		first := r.after(time.Second)
		r.host(app.ActorType{ReminderPartitions: 8})
		if rest := r.after(10 * time.Minute); len(first) != 10 || len(rest) != 10 {
			t.Fatalf("fired %v and then %v", first, rest)
		}
	})
}
