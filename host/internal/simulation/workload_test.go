package simulation

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"time"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/block/actors"
	"github.com/berth/berth/host/internal/block/pubsub"
)

const clients, requestsEach = 4, 10

// request is what a client asked for, and what it was told.
type request struct {
	work string
	// runs is how often the work is meant to take effect.
	runs int
	// topic and partition are set for an event. kept is set for a job or a reminder.
	topic, partition string
	kept             bool
	err              error
}

// operation makes one kind of request.
type operation struct {
	// letters holds what its handler may be made to do.
	letters []string
	send    func(context.Context, *client, *request) error
}

var operations = []operation{
	{[]string{"", publishes, schedules, publishes + schedules}, call},
	{[]string{"", publishes, schedules, poisoned}, publishTo(strictTopic)},
	{[]string{"", "", flaky, flaky + publishes}, publishTo(patientTopic)},
	{[]string{"", publishes, schedules, flaky, poisoned}, scheduleJob},
	{[]string{"", reminds, reminds + publishes}, takeTurn},
	{[]string{"", publishes, poisoned}, setReminder},
}

// client makes one request at a time.
type client struct {
	*world
	name   string
	random *rand.Rand
}

func (c *client) run(ctx context.Context) (requests []request) {
	for i := range requestsEach {
		time.Sleep(time.Duration(c.random.IntN(2)*c.random.IntN(600)) * time.Millisecond)
		for c.host.Load().dead.Load() {
			time.Sleep(500 * time.Millisecond)
		}
		op := operations[c.random.IntN(len(operations))]
		r := request{work: fmt.Sprintf("%s-%d:%s", c.name, i, op.letters[c.random.IntN(len(op.letters))]), runs: 1}
		r.err = op.send(ctx, c, &r)
		requests = append(requests, r)
	}
	return requests
}

func call(ctx context.Context, c *client, r *request) error {
	h := c.host.Load()
	_, err := h.Invoke.Invoke(ctx, h.scope, "app", &app.Request{Method: http.MethodPost, Path: "/", Header: http.Header{}, Body: app.Body{Bytes: []byte(r.work)}})
	return err
}

// publishTo sends an event until it is acknowledged, under one id, in the client's own partition or in none.
func publishTo(topic string) func(context.Context, *client, *request) error {
	return func(ctx context.Context, c *client, r *request) error {
		metadata := map[string]string{"cloudevent.id": r.work}
		if r.topic = topic; c.random.IntN(4) > 0 {
			r.partition = topic + "-" + c.name
			metadata["partitionKey"], metadata["log"] = r.partition, r.partition
		}
		for {
			h := c.host.Load()
			if h.PubSub.Publish(ctx, h.scope, "broker", topic, pubsub.Publication{Data: []byte(r.work), Metadata: metadata}) == nil {
				return nil
			}
			time.Sleep(300 * time.Millisecond)
		}
	}
}

func scheduleJob(ctx context.Context, c *client, r *request) error {
	h, repeats := c.host.Load(), 0
	if r.kept = true; len(offspring(r.work)) == 0 && c.random.IntN(2) == 0 {
		r.runs, repeats = 3, 3
	}
	return h.Jobs.Schedule(ctx, h.scope, job(r.work, repeats))
}

func (c *client) actor() app.ActorID {
	return app.ActorID{Type: actorType, ID: strconv.Itoa(c.random.IntN(3))}
}

func takeTurn(ctx context.Context, c *client, r *request) error {
	h := c.host.Load()
	_, err := h.Actors.Invoke(ctx, h.scope, actors.Call{ActorID: c.actor(), Method: "work", Data: []byte(r.work), Header: http.Header{}})
	return err
}

func setReminder(ctx context.Context, c *client, r *request) error {
	h := c.host.Load()
	r.kept = true
	return h.Actors.SetReminder(ctx, h.scope, actors.Alarm{ActorID: c.actor(), Name: r.work, DueTime: "1s", Overwrite: true})
}
