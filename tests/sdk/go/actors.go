package main

import (
	"context"

	"github.com/dapr/go-sdk/actor"
	dapr "github.com/dapr/go-sdk/client"
)

// Tally is an actor that keeps a sum.
type Tally struct {
	actor.ServerImplBaseCtx
	client dapr.Client
	inbox  chan<- string
}

func tallyFactory(client dapr.Client, inbox chan<- string) actor.FactoryContext {
	return func() actor.ServerContext { return &Tally{client: client, inbox: inbox} }
}

func (*Tally) Type() string { return "Tally" }

func (t *Tally) Add(ctx context.Context, n int) (int, error) {
	var sum int
	_ = t.GetStateManager().Get(ctx, "sum", &sum) // an error, at first, for a key that is not there
	return sum + n, t.GetStateManager().Set(ctx, "sum", sum+n)
}

func (t *Tally) Arm(ctx context.Context) error {
	return t.client.RegisterActorTimer(ctx, &dapr.RegisterActorTimerRequest{
		ActorType: t.Type(), ActorID: t.ID(), Name: "once", DueTime: "1ms", CallBack: "Ring", Data: []byte(`"bell"`),
	})
}

func (t *Tally) Ring(_ context.Context, sound string) error {
	t.inbox <- "timer " + sound
	return nil
}

func (t *Tally) ReminderCall(name string, data []byte, _, _ string) {
	t.inbox <- "reminder " + name + " " + string(data)
}

// tallyStub is how a caller sees a Tally.
type tallyStub struct {
	Add func(context.Context, int) (int, error)
	Arm func(context.Context) error
}

func (*tallyStub) Type() string { return "Tally" }
func (*tallyStub) ID() string   { return "t1" }

func useActors(ctx context.Context, client dapr.Client, inbox <-chan string) {
	tally := new(tallyStub)
	client.ImplActorClientStub(tally)
	for _, want := range []int{2, 4} {
		sum, err := tally.Add(ctx, 2)
		must(err)
		equal(sum, want)
	}
	stored, err := client.GetActorState(ctx, &dapr.GetActorStateRequest{ActorType: "Tally", ActorID: "t1", KeyName: "sum"})
	must(err)
	equal(string(stored.Data), "4")

	must(tally.Arm(ctx))
	equal(next(ctx, inbox), "timer bell")
	must(client.RegisterActorReminder(ctx, &dapr.RegisterActorReminderRequest{
		ActorType: "Tally", ActorID: "t1", Name: "wake", DueTime: "1ms", Period: "1h", Data: []byte("123"),
	}))
	equal(next(ctx, inbox), "reminder wake 123")
	must(client.UnregisterActorReminder(ctx, &dapr.UnregisterActorReminderRequest{ActorType: "Tally", ActorID: "t1", Name: "wake"}))
}
