package conformance

import (
	"context"
	"testing"

	"github.com/berth/berth/components"
)

func groupsOf(t *testing.T, inspector components.Inspector, topic string) int {
	t.Helper()
	groups, err := inspector.Groups(t.Context(), topic)
	must(t, err)
	return len(groups)
}

func inspectRemoval(t *testing.T, b broker, topic string) {
	inspector := optional[components.Inspector](t, b)
	consumer := subscribe(t, b, topic, "group")
	publish(t, b, topic, "handled")
	must(t, consumer.Ack(t.Context(), expect(t, consumer, "handled")[0].ID))
	must(t, inspector.RemoveGroup(t.Context(), topic, "group"))
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	_, err := consumer.Receive(ctx, 1)
	wantError(t, "receiving in a removed group", err, components.ErrGroupRemoved)
	equal(t, "groups", groupsOf(t, inspector, topic), 0)
	expect(t, subscribe(t, b, topic, "group"), "handled")
}

func inspectTransient(t *testing.T, b broker, topic string) {
	inspector := optional[components.Inspector](t, b)
	sub := components.Subscription{Topic: topic, Group: "group", Transient: true, Grace: long}
	consumer := join(t, b, sub)
	publish(t, b, topic, "first")
	must(t, consumer.Ack(t.Context(), expect(t, consumer, "first")[0].ID))
	must(t, consumer.Close())
	publish(t, b, topic, "second")

	sub.Grace = 0
	consumer = join(t, b, sub)
	expect(t, consumer, "second")
	must(t, consumer.Close())
	equal(t, "groups", groupsOf(t, inspector, topic), 0)
}

func inspectInherited(t *testing.T, b broker, topic string) {
	optional[components.Inspector](t, b) // a broker that keeps no places cannot tell
	consumer := subscribe(t, b, topic, "group")
	publish(t, b, topic, "work")
	first := expect(t, consumer, "work")[0]
	must(t, consumer.Release(t.Context(), first.ID, 0))
	again := expect(t, consumer, "work")[0]
	must(t, consumer.Close())
	taken := expect(t, subscribe(t, b, topic, "group"), "work")[0]
	equal(t, "inherited", []bool{first.Inherited, again.Inherited, taken.Inherited}, []bool{false, false, true})
}
