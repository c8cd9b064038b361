package simulation

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"strings"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/block/actors"
	"github.com/berth/berth/host/internal/block/jobs"
	"github.com/berth/berth/host/internal/block/pubsub"
	"github.com/berth/berth/host/internal/block/state"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/durable/schedule"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/durable/txn"
)

const (
	actorType = "Clerk"

	// A failure on strictTopic makes a dead letter at once, and on patientTopic is tried again.
	strictTopic, patientTopic, deadTopic = "strict", "patient", "dead"
)

var subscriptions = []config.Subscription{
	{PubSub: "broker", Topic: strictTopic, Default: "/", DeadLetterTopic: deadTopic},
	{PubSub: "broker", Topic: patientTopic, Default: "/"},
}

// A piece of work is named for what its handler does. The handler counts it, and then follows each letter after the colon.
const (
	publishes = "P" // an event named for this one and ".event"
	schedules = "J" // a job, ".job"
	reminds   = "R" // a reminder, ".reminder"; only in an actor's turn
	poisoned  = "X" // always fails
	flaky     = "F" // fails in its first attempt
)

func does(work, letter string) bool {
	_, letters, _ := strings.Cut(work, ":")
	return !strings.Contains(letters, ".") && strings.Contains(letters, letter)
}

// offspring returns the work that a piece of work starts.
func offspring(work string) (children []string) {
	for letter, suffix := range map[string]string{publishes: ".event", schedules: ".job", reminds: ".reminder"} {
		if does(work, letter) {
			children = append(children, work+suffix)
		}
	}
	return children
}

// ledger is an app whose handlers are transactions, as a wasm app's are.
type ledger struct {
	*host
	txns *txn.Coordinator
}

// handle runs the handler for any kind of work. One that has a partition is also logged there.
func (l *ledger) handle(ctx context.Context, seal *txn.Seal, work, partition string, attempt int) error {
	return l.txns.Run(ctx, txn.Work{Caller: l.scope, Seal: seal, SizeLimit: 1 << 20}, func(t *txn.Txn) error {
		if err := l.stage(ctx, t, work, partition); err != nil {
			t.Failed(err)
			return txn.Refusal{Err: errors.New(err.Error())} // only text comes back from a guest
		}
		if does(work, poisoned) || does(work, flaky) && attempt == 1 {
			return txn.Refusal{Err: errors.New("the handler has failed")}
		}
		return nil
	})
}

func (l *ledger) stage(ctx context.Context, t *txn.Txn, work, partition string) error {
	update := func(key string, change func(string) string) error {
		item, err := l.State.Read(ctx, t, "store", key)
		if err != nil {
			return err
		}
		return l.State.Stage(ctx, t, "store", state.Write{Key: key, Value: []byte(change(string(item.Value)))})
	}
	increment := func(text string) string {
		count, _ := strconv.Atoi(text) // 0 at first
		return strconv.Itoa(count + 1)
	}
	err := errors.Join(update("count/"+work, increment), update("total", increment))
	if err == nil && partition != "" {
		err = update("log/"+partition, func(log string) string { return log + " " + work })
	}
	if err == nil && does(work, publishes) {
		err = l.PubSub.Stage(ctx, t, "broker", strictTopic, pubsub.Publication{Data: []byte(work + ".event")})
	}
	if err == nil && does(work, schedules) {
		err = l.Jobs.Stage(ctx, t, job(work+".job", 0))
	}
	if err == nil && does(work, reminds) {
		actor := ctx.Value(actorKey{}).(app.ActorID)
		err = l.Actors.StageReminder(ctx, t, actors.Alarm{ActorID: actor, Name: work + ".reminder", DueTime: "500ms"})
	}
	return err
}

// job runs once, or that many times.
func job(name string, repeats int) jobs.Request {
	timing := schedule.Timing{DueTime: "300ms"}
	if repeats > 0 {
		timing.Schedule, timing.Repeats = "@every 2s", repeats
	}
	return jobs.Request{Name: name, Spec: scheduler.Spec{Timing: timing}, Overwrite: true}
}

func (l *ledger) Invoke(ctx context.Context, request *app.Request) (*app.Response, error) {
	return &app.Response{Status: http.StatusOK, Header: http.Header{}}, l.handle(ctx, nil, string(request.Body.Bytes), "", 0)
}

func (l *ledger) Deliver(ctx context.Context, event *app.Event) error {
	work, err := event.Envelope.Payload()
	if err != nil {
		return err
	}
	return l.handle(ctx, &event.Seal, string(work), event.Metadata["log"], event.Attempt)
}

func (l *ledger) RunJob(ctx context.Context, run *app.Job) error {
	return l.handle(ctx, run.Seal, run.Name, "", run.Attempt)
}

func (l *ledger) TakeTurn(ctx context.Context, turn *app.Turn) (*app.Response, error) {
	work := string(turn.Data)
	if turn.Kind == abi.TurnReminder {
		work = turn.Name
	}
	// Not as the actor, whose keys would be its own: the total is everyone's.
	err := l.handle(context.WithValue(ctx, actorKey{}, turn.ActorID), turn.Seal, work, "", 0)
	return &app.Response{Status: http.StatusOK, Header: http.Header{}}, err
}

type actorKey struct{}

func (l *ledger) Subscriptions(context.Context) ([]config.Subscription, error) { return nil, nil }
func (l *ledger) ActorTypes(context.Context) ([]app.ActorType, error)          { return nil, nil }
func (l *ledger) Deactivate(context.Context, string, string) error             { return nil }
func (l *ledger) Close()                                                       {}
