package conformance

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/berth/berth/components"
)

// PartitionedBroker is [Broker] for one whose deliveries have a [components.Delivery.Partition].
// It must create topics as they are used, and start a new group at the oldest message.
func PartitionedBroker(t *testing.T, b components.Broker) {
	cases := map[string]func(*testing.T, broker, string){
		"a waiting consumer is woken":              brokerWakes,
		"a latest group skips what came before":    brokerLatest,
		"a key's messages come one at a time":      partitionInOrder,
		"a released message keeps its place":       partitionRelease,
		"a group resumes at what is unfinished":    partitionResume,
		"a group's place can be seen and given up": partitionGroups,
		"a log is read in pages":                   partitionRead,
	}
	for name, test := range cases {
		// Such a broker may take few characters in a name.
		cases[name] = func(t *testing.T, b broker, topic string) { test(t, b, strings.Trim(topic, "{}")) }
	}
	run(t, "partitioned broker", b, cases)
}

func publishKeyed(t *testing.T, b broker, topic, key string, bodies ...string) {
	t.Helper()
	for _, body := range bodies {
		must(t, b.Publish(t.Context(), topic, []components.Message{{Data: []byte(body), Key: key, Metadata: map[string]string{"note": awkward}}}))
	}
}

func finish(t *testing.T, c components.Consumer, want string) components.Delivery {
	t.Helper()
	delivery := expect(t, c, want)[0]
	must(t, c.Ack(t.Context(), delivery.ID))
	return delivery
}

func partitionInOrder(t *testing.T, b broker, topic string) {
	publishKeyed(t, b, topic, "key", awkward, "", "third")
	consumer := subscribe(t, b, topic, topic)
	first := expect(t, consumer, awkward)[0]
	equal(t, "key and metadata", []string{first.Key, first.Metadata["note"]}, []string{"key", awkward})
	equal(t, "has a partition", first.Partition != "", true)
	expectNothing(t, consumer)
	must(t, consumer.Ack(t.Context(), first.ID))
	finish(t, consumer, "")
	finish(t, consumer, "third")
	finish(t, subscribe(t, b, topic, topic+"-other"), awkward)
}

func partitionRelease(t *testing.T, b broker, topic string) {
	consumer := subscribe(t, b, topic, topic)
	publishKeyed(t, b, topic, "key", "first", "second")
	must(t, consumer.Release(t.Context(), expect(t, consumer, "first")[0].ID, brief))
	again := expect(t, consumer, "first")[0]
	equal(t, "attempt", again.Attempt, 2)
	must(t, consumer.Release(t.Context(), again.ID, long))
	expectNothing(t, consumer)
}

func partitionResume(t *testing.T, b broker, topic string) {
	first := subscribe(t, b, topic, topic)
	publishKeyed(t, b, topic, "key", "done", "unfinished", "unseen")
	finish(t, first, "done")
	begun := expect(t, first, "unfinished")[0]
	must(t, first.Close())
	equal(t, "the claim has ended", begun.Claim == nil || begun.Claim.Err() != nil, true)
	second := subscribe(t, b, topic, topic)
	equal(t, "inherited", finish(t, second, "unfinished").Inherited, true)
	finish(t, second, "unseen")
}

func partitionGroups(t *testing.T, b broker, topic string) {
	browser := optional[components.Browser](t, b)
	consumer := subscribe(t, b, topic, topic)
	publishKeyed(t, b, topic, "key", "a", "b", "c")
	finish(t, consumer, "a")
	expect(t, consumer, "b")
	eventually(t, "the lag is that of two messages", func() bool {
		groups, err := browser.Groups(t.Context(), topic)
		must(t, err)
		return slices.Equal(groups, []components.GroupStatus{{Group: topic, Lag: 2, Pending: 1}})
	})
	must(t, consumer.Close())
	must(t, browser.RemoveGroup(t.Context(), topic, topic))
	groups, err := browser.Groups(t.Context(), topic)
	must(t, err)
	equal(t, "groups", len(groups), 0)
}

func partitionRead(t *testing.T, b broker, topic string) {
	log := optional[components.Log](t, b)
	read := func(after, last string) (all []components.Delivery) {
		t.Helper()
		for {
			page, err := log.ReadUpTo(t.Context(), topic, after, last, 4)
			if must(t, err); len(page) == 0 {
				slices.SortFunc(all, func(a, b components.Delivery) int { return slices.Compare(a.Data, b.Data) })
				return all
			}
			all, after = append(all, page...), page[len(page)-1].Cursor
		}
	}
	start, err := log.LastID(t.Context(), topic)
	must(t, err)
	var want []string
	for i := range 10 {
		want = append(want, strconv.Itoa(i))
		publishKeyed(t, b, topic, want[i], want[i])
	}
	last, err := log.LastID(t.Context(), topic)
	must(t, err)
	publish(t, b, topic, "later")
	early := read(start, last)
	equal(t, "messages up to the last", bodies(early), want)
	equal(t, "messages after the last", bodies(read(last, "")), []string{"later"})
	for _, delivery := range slices.Backward(early[2:]) {
		must(t, log.Dismiss(t.Context(), topic, delivery.ID))
	}
	equal(t, "messages not dismissed", bodies(read("", "")), []string{"0", "1", "later"})
	if _, err := log.Read(t.Context(), topic, "nonsense", 1); err == nil {
		t.Fatal("Read accepted a place that is not one")
	}
}
