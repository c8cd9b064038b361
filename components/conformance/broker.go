package conformance

import (
	"context"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/berth/berth/components"
)

type broker = components.Broker

// Broker tests a broker.
func Broker(t *testing.T, b components.Broker) {
	run(t, "broker", b, map[string]func(*testing.T, broker, string){
		"messages arrive unchanged and in order":   brokerRoundTrip,
		"a waiting consumer is woken":              brokerWakes,
		"each group gets every message":            brokerFanOut,
		"a group's consumers share":                brokerShares,
		"a latest group skips what came before":    brokerLatest,
		"a released message returns after a wait":  brokerRelease,
		"closing hands back what is unfinished":    brokerClose,
		"groups report their lag":                  inspectGroups,
		"a removed group stays removed":            inspectRemoval,
		"a transient group ends with its consumer": inspectTransient,
		"what another consumer had is inherited":   inspectInherited,
		"a topic is read and pruned in place":      inspectMessages,
	})
}

func publish(t *testing.T, b broker, topic string, bodies ...string) {
	t.Helper()
	messages := make([]components.Message, len(bodies))
	for i, body := range bodies {
		messages[i].Data = []byte(body)
	}
	must(t, b.Publish(t.Context(), topic, messages))
}

func join(t *testing.T, b broker, sub components.Subscription) components.Consumer {
	t.Helper()
	consumer, err := b.Subscribe(t.Context(), sub)
	must(t, err)
	t.Cleanup(func() { consumer.Close() })
	return consumer
}

func subscribe(t *testing.T, b broker, topic, group string) components.Consumer {
	t.Helper()
	return join(t, b, components.Subscription{Topic: topic, Group: group})
}

func bodies(deliveries []components.Delivery) []string {
	var bodies []string
	for _, delivery := range deliveries {
		bodies = append(bodies, string(delivery.Data))
	}
	return bodies
}

func receive(t *testing.T, c components.Consumer, count int) []components.Delivery {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var all []components.Delivery
	for len(all) < count {
		deliveries, err := c.Receive(ctx, count-len(all))
		must(t, err)
		all = append(all, deliveries...)
	}
	equal(t, "messages received", len(all), count)
	return all
}

func expect(t *testing.T, c components.Consumer, want ...string) []components.Delivery {
	t.Helper()
	deliveries := receive(t, c, len(want))
	equal(t, "messages", bodies(deliveries), want)
	return deliveries
}

func expectNothing(t *testing.T, c components.Consumer) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), quiet)
	defer cancel()
	deliveries, err := c.Receive(ctx, 10)
	equal(t, "messages", bodies(deliveries), nil)
	wantError(t, "Receive", err, context.DeadlineExceeded)
}

func brokerRoundTrip(t *testing.T, b broker, topic string) {
	topic += "/with/slashes"
	metadata := map[string]string{"partitionKey": "é\n\"", "empty": ""}
	must(t, b.Publish(t.Context(), topic, []components.Message{{Data: []byte(awkward), Metadata: metadata}}))
	publish(t, b, topic, "", "third")
	deliveries := expect(t, subscribe(t, b, topic, "group"), awkward, "", "third")
	equal(t, "metadata", deliveries[0].Metadata, metadata)
	equal(t, "attempt", deliveries[0].Attempt, 1)
}

func brokerWakes(t *testing.T, b broker, topic string) {
	consumer := subscribe(t, b, topic, "group")
	expectNothing(t, consumer)
	published := make(chan error, 1)
	time.AfterFunc(brief, func() { published <- b.Publish(t.Context(), topic, []components.Message{{Data: []byte("late")}}) })
	expect(t, consumer, "late")
	must(t, <-published)
}

func brokerFanOut(t *testing.T, b broker, topic string) {
	first, second := subscribe(t, b, topic, "first"), subscribe(t, b, topic, "second")
	publish(t, b, topic+"-other", "elsewhere")
	publish(t, b, topic, "a", "b")
	must(t, first.Ack(t.Context(), expect(t, first, "a", "b")[0].ID))
	expect(t, second, "a", "b")
}

func brokerShares(t *testing.T, b broker, topic string) {
	const count = 60
	var want, got []string
	for i := range count {
		want = append(want, strconv.Itoa(100+i))
	}
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	received := make(chan components.Delivery, 3*count)
	for range 3 {
		consumer := subscribe(t, b, topic, "replicas")
		go func() {
			for ctx.Err() == nil {
				deliveries, _ := consumer.Receive(ctx, 4) // a failure shows as a missing message
				for _, delivery := range deliveries {
					received <- delivery
				}
			}
		}()
	}
	publish(t, b, topic, want...)
	eventually(t, "every message is received", func() bool { return len(received) >= count })
	time.Sleep(quiet)
	for len(received) > 0 {
		got = append(got, string((<-received).Data))
	}
	slices.Sort(got)
	equal(t, "messages", got, want)
}

func brokerLatest(t *testing.T, b broker, topic string) {
	sub := components.Subscription{Topic: topic, Group: "group", Latest: true}
	publish(t, b, topic, "before")
	must(t, join(t, b, sub).Close())
	publish(t, b, topic, "after")
	expect(t, join(t, b, sub), "after")
}

func brokerRelease(t *testing.T, b broker, topic string) {
	consumer := subscribe(t, b, topic, "group")
	publish(t, b, topic, "soon", "much later")
	deliveries := expect(t, consumer, "soon", "much later")
	must(t, consumer.Release(t.Context(), deliveries[1].ID, long))
	released := time.Now()
	must(t, consumer.Release(t.Context(), deliveries[0].ID, brief))
	again := expect(t, consumer, "soon")[0]
	if waited := time.Since(released); waited < brief {
		t.Fatalf("the message returned after %v, before its delay of %v", waited, brief)
	}
	equal(t, "attempt", again.Attempt, 2)
	must(t, consumer.Ack(t.Context(), again.ID))
	expectNothing(t, consumer)
}

func brokerClose(t *testing.T, b broker, topic string) {
	first := subscribe(t, b, topic, "group")
	publish(t, b, topic, "unfinished", "done", "released")
	deliveries := expect(t, first, "unfinished", "done", "released")
	must(t, first.Ack(t.Context(), deliveries[1].ID))
	must(t, first.Release(t.Context(), deliveries[2].ID, 0))
	must(t, first.Close())
	second := subscribe(t, b, topic, "group")
	expect(t, second, "unfinished", "released")
	expectNothing(t, second)
}

func inspectGroups(t *testing.T, b broker, topic string) {
	inspector := optional[components.Inspector](t, b)
	wantGroups := func(want ...components.GroupStatus) {
		t.Helper()
		groups, err := inspector.Groups(t.Context(), topic)
		must(t, err)
		equal(t, "groups", groups, want)
	}
	wantGroups()
	busy := subscribe(t, b, topic, "busy")
	must(t, subscribe(t, b, topic, "idle").Close())
	publish(t, b, topic, "a", "b", "c", "d")
	deliveries := expect(t, busy, "a", "b", "c")
	must(t, busy.Ack(t.Context(), deliveries[1].ID))
	wantGroups(components.GroupStatus{Group: "busy", Lag: 3, Pending: 2}, components.GroupStatus{Group: "idle", Lag: 4})
	must(t, inspector.Remove(t.Context(), topic, deliveries[2].ID))
	wantGroups(components.GroupStatus{Group: "busy", Lag: 2, Pending: 1}, components.GroupStatus{Group: "idle", Lag: 3})
	must(t, inspector.RemoveGroup(t.Context(), topic, "idle"))
	wantGroups(components.GroupStatus{Group: "busy", Lag: 2, Pending: 1})
}

func inspectMessages(t *testing.T, b broker, topic string) {
	inspector := optional[components.Inspector](t, b)
	read := func(after string, limit int, want ...string) []components.Delivery {
		t.Helper()
		deliveries, err := inspector.Read(t.Context(), topic, after, limit)
		must(t, err)
		equal(t, "messages", bodies(deliveries), want)
		return deliveries
	}
	read("", 10)
	start, err := inspector.LastID(t.Context(), topic)
	must(t, err)
	publish(t, b, topic, "a", "b", "c")
	page := read(start, 2, "a", "b")
	read(page[1].ID, 2, "c")
	last, err := inspector.LastID(t.Context(), topic)
	must(t, err)
	must(t, inspector.Remove(t.Context(), topic, page[1].ID, last))
	publish(t, b, topic, "d")
	read(last, 10, "d")
	read("", 10, "a", "d")
	expect(t, subscribe(t, b, topic, "group"), "a", "d")
	if _, err := inspector.Read(t.Context(), topic, "nonsense", 1); err == nil {
		t.Fatal("Read accepted an ID that is not one")
	}
}
