package kafka

import (
	"context"
	"errors"
	"hash/fnv"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/conformance"
	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/internal/testenv/kafkaenv"
)

func specOf(options []string) components.Spec {
	spec := components.Spec{Options: components.Options{}}
	for pair := range slices.Chunk(options, 2) {
		spec.Options[pair[0]] = pair[1]
	}
	return spec
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, cluster kafkaenv.Cluster, options ...string) *Broker {
	t.Helper()
	b, err := Open(t.Context(), specOf(cluster.Options(options...)))
	must(t, err)
	t.Cleanup(func() { b.Close() })
	return b
}

func subscribe(t *testing.T, b *Broker) *consumer {
	t.Helper()
	c, err := b.Subscribe(t.Context(), components.Subscription{Topic: "t", Group: "g"})
	must(t, err)
	return c.(*consumer)
}

// publishTo sends messages to one partition of topic t.
func publishTo(t *testing.T, b *Broker, partition int, bodies ...string) {
	t.Helper()
	var messages []components.Message
	for _, body := range bodies {
		messages = append(messages, components.Message{Data: []byte(body), Metadata: map[string]string{"partitionNumber": strconv.Itoa(partition)}})
	}
	must(t, b.Publish(t.Context(), "t", messages))
}

// next waits for one message, through any errors.
func next(t *testing.T, receive func(context.Context, int) ([]components.Delivery, error)) components.Delivery {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for {
		if deliveries, err := receive(ctx, 1); err == nil {
			return deliveries[0]
		} else if ctx.Err() != nil {
			t.Fatal("no message came")
		}
	}
}

func awaitNoLag(t *testing.T, b *Broker) {
	t.Helper()
	testenv.Eventually(t, "there is no lag", func() bool {
		status, err := b.Group(t.Context(), "t", "g")
		return err == nil && status.Lag == 0
	})
}

func TestConformance(t *testing.T) {
	t.Parallel()
	cluster, _ := kafkaenv.Fake(t)
	conformance.PartitionedBroker(t, open(t, cluster, "initialOffset", "oldest"))
}

func TestAKeyGoesWhereDaprSendsIt(t *testing.T) {
	t.Parallel()
	cluster, fake := kafkaenv.Fake(t)
	must(t, fake.CreateTopic("t", 7, nil))
	b := open(t, cluster)
	for i := range 40 {
		name := []string{"partitionKey", "__key"}[i%2]
		must(t, b.Publish(t.Context(), "t", []components.Message{{Metadata: map[string]string{name: "key-" + strconv.Itoa(i)}}}))
	}
	for _, record := range cluster.Records(t, "t", 40) {
		hash := fnv.New32a()
		hash.Write(record.Key)
		// The remainder of the hash as a signed number, without its sign.
		if want := int32(hash.Sum32()) % 7; record.Partition != max(want, -want) || len(record.Key) == 0 {
			t.Errorf("key %q is in partition %d, want %d", record.Key, record.Partition, want)
		}
	}
}

func TestRecordsAreDaprs(t *testing.T) {
	s, err := readSettings(specOf(kafkaenv.Cluster("127.0.0.1:1").Options("escapeHeaders", "true", "excludeHeaderMetaRegex", "^(secret|berth)")))
	must(t, err)
	sent := map[string]string{"partitionKey": "a b", "note": "x/y", "berth-id": "1:2"}
	all := maps.Clone(sent)
	all["secret"] = "s"
	record, err := s.record("t", components.Message{Data: []byte("null"), Metadata: all})
	must(t, err)
	if !maps.Equal(kafkaenv.Headers(record), sent) || string(record.Key) != "a b" || record.Value != nil {
		t.Fatalf("wrote %+v", record)
	}

	record.Partition, record.Offset, record.Timestamp = 2, 7, time.UnixMilli(99)
	record.Headers = append(record.Headers, kgo.RecordHeader{Key: "__offset", Value: []byte("forged")}, kgo.RecordHeader{Key: "secret2"})
	read := s.delivery(record)
	want := map[string]string{
		"partitionKey": "a+b", "note": "x%2Fy", "berth-id": "1:2",
		"__key": "a+b", "__topic": "t", "__partition": "2", "__offset": "7", "__timestamp": "99",
	}
	if !maps.Equal(read.Metadata, want) || string(read.Data) != "null" || read.ID != "2-7" {
		t.Fatalf("read %+v", read)
	}

	again, err := s.record("dead", read.Message)
	if err != nil || !maps.Equal(kafkaenv.Headers(again), sent) || string(again.Key) != "a b" {
		t.Errorf("passed on %+v: %v", again, err)
	}
}

// Its partition would otherwise wait for ever.
func TestARecordThatDaprWroteInAvroCanBecomeADeadLetter(t *testing.T) {
	s := &settings{messageBytes: defaultMessageBytes}
	read := s.message(&kgo.Record{Topic: "t", Value: []byte{0, 1}, Headers: []kgo.RecordHeader{{Key: "valueSchemaType", Value: []byte("Avro")}}})
	must(t, s.Vet("dead", read))
}

func TestWhatCannotBePublishedIsRefused(t *testing.T) {
	t.Parallel()
	cluster, _ := kafkaenv.Fake(t)
	b := open(t, cluster, "maxMessageBytes", "2000")
	for want, message := range map[string]components.Message{
		"maxMessageBytes":       {Data: make([]byte, 2000)},
		"whole number":          {Metadata: map[string]string{"partitionNumber": "-1"}},
		"past the topic's last": {Metadata: map[string]string{"partitionNumber": "4"}},
		"valueSchemaType":       {Metadata: map[string]string{"valueSchemaType": "Avro"}},
	} {
		err := b.Publish(t.Context(), "t", []components.Message{message})
		if components.FateOf(err) != components.Refused || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want a refusal with %q", err, want)
		}
	}
	if err := b.Vet("a/b", components.Message{}); components.FateOf(err) != components.Refused {
		t.Errorf("a bad topic gave %v", err)
	}
	largest := components.Message{Data: make([]byte, 2000-recordOverhead-1)}
	must(t, b.Publish(t.Context(), "t", []components.Message{largest}))

	err := b.Publish(t.Context(), "t", []components.Message{{}, {Metadata: map[string]string{"partitionNumber": "4"}}})
	if partial, ok := errors.AsType[*components.PartialError](err); !ok || !slices.Equal(partial.Published, []bool{true, false}) || components.FateOf(err) != components.InDoubt {
		t.Errorf("half of a batch gave %v", err)
	}
}

func TestABrokenConnectionIsPublishedThrough(t *testing.T) {
	t.Parallel()
	cluster, fake := kafkaenv.Fake(t)
	b := open(t, cluster)
	publishTo(t, b, 0, "first")
	fake.ControlKey(kmsg.Produce.Int16(), func(kmsg.Request) (kmsg.Response, error, bool) { return nil, errors.New("cut"), true })
	publishTo(t, b, 0, "second")
	publishTo(t, b, 0, "last")
	if records := cluster.Records(t, "t", 3); string(records[2].Value) != "last" {
		t.Errorf("the third record is %s", records[2].Value)
	}
}

func TestAClusterThatIsAwayRefusesNothing(t *testing.T) {
	t.Parallel()
	cluster, fake := kafkaenv.Fake(t)
	b := open(t, cluster)
	fake.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	if fate := components.FateOf(b.Publish(ctx, "t", []components.Message{{}})); fate != components.InDoubt && fate != components.NotAttempted {
		t.Errorf("the fate is %d", fate)
	}
}

func TestANewGroupStartsAfterWhatCameBeforeItSubscribed(t *testing.T) {
	t.Parallel()
	cluster, _ := kafkaenv.Fake(t)
	b := open(t, cluster)
	// With a member on another topic, the group takes no offsets from outside.
	_, err := b.Subscribe(t.Context(), components.Subscription{Topic: "other", Group: "g"})
	must(t, err)
	cluster.AwaitMembers(t, "g", 1)
	publishTo(t, b, 0, "before")
	first := subscribe(t, b)
	publishTo(t, b, 0, "after")
	must(t, first.Close()) // most likely before it has joined
	if got := next(t, subscribe(t, b).Receive); string(got.Data) != "after" {
		t.Errorf("the next member got %s", got.Data)
	}
}

func TestOffsetsStopAtWhatIsUnfinished(t *testing.T) {
	t.Parallel()
	cluster, _ := kafkaenv.Fake(t)
	b := open(t, cluster)
	first := subscribe(t, b)
	publishTo(t, b, 0, "done", "unfinished", "done too")
	for range 3 {
		if d := next(t, first.ReceiveBulk); string(d.Data) != "unfinished" {
			must(t, first.Ack(t.Context(), d.ID))
		}
	}
	must(t, first.Close())
	if got := next(t, subscribe(t, b).Receive); string(got.Data) != "unfinished" {
		t.Errorf("got %s", got.Data)
	}
}

func TestARebalanceWaitsUntilTheWorkHasStopped(t *testing.T) {
	t.Parallel()
	cluster, _ := kafkaenv.Fake(t)
	b := open(t, cluster)
	first := subscribe(t, b)
	var begun []components.Delivery
	for partition := range kafkaenv.Partitions {
		publishTo(t, b, partition, "work")
		begun = append(begun, next(t, first.Receive))
	}
	second := subscribe(t, b)
	var stopped atomic.Bool
	go func() {
		for _, d := range begun {
			<-d.Claim.Done()
		}
		stopped.Store(true)
		for _, d := range begun {
			_ = first.Release(context.Background(), d.ID, 0)
		}
	}()
	if d := next(t, second.Receive); !stopped.Load() || !d.Inherited || string(d.Data) != "work" {
		t.Errorf("the second member got %+v, and the first has stopped: %t", d, stopped.Load())
	}
}

func TestAMemberThatIsCutOffStopsByItself(t *testing.T) {
	t.Parallel()
	cluster, fake := kafkaenv.Fake(t)
	b := open(t, cluster, "sessionTimeout", "1s")
	c := subscribe(t, b)
	publishTo(t, b, 0, "work")
	begun := next(t, c.Receive)
	var mended atomic.Bool
	fake.ControlKey(kmsg.Heartbeat.Int16(), func(kmsg.Request) (kmsg.Response, error, bool) {
		fake.KeepControl()
		return nil, errors.New("cut"), !mended.Load()
	})
	testenv.Eventually(t, "the claim ends", func() bool { return begun.Claim.Err() != nil })
	must(t, c.Release(t.Context(), begun.ID, 0))
	mended.Store(true)
	if again := next(t, c.Receive); again.ID != begun.ID {
		t.Errorf("got %+v", again)
	}
}

func TestAStuckPartitionIsNeitherFetchedWholeNorInTheWay(t *testing.T) {
	t.Parallel()
	const count = 40
	cluster, _ := kafkaenv.Fake(t)
	b := open(t, cluster)
	c := subscribe(t, b)
	for range count {
		publishTo(t, b, 0, strings.Repeat("x", 256<<10))
	}
	stuck := next(t, c.Receive)
	publishTo(t, b, 1, "free")
	must(t, c.Ack(t.Context(), next(t, c.Receive).ID))
	testenv.Eventually(t, "the partition is paused, with part of its records", func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		return c.partitions[0].paused && c.partitions[0].bytes < 5<<20
	})
	for offset := 1; offset < count; offset++ {
		must(t, c.Ack(t.Context(), stuck.ID))
		if stuck = next(t, c.Receive); stuck.ID != "0-"+strconv.Itoa(offset) {
			t.Fatalf("got %s at offset %d", stuck.ID, offset)
		}
	}
}

func TestATransactionsMarkerLeavesNoLag(t *testing.T) {
	t.Parallel()
	cluster, _ := kafkaenv.Fake(t)
	b := open(t, cluster)
	c, producer := subscribe(t, b), cluster.Client(t, kgo.TransactionalID("p"))
	must(t, producer.BeginTransaction())
	must(t, producer.ProduceSync(t.Context(), &kgo.Record{Topic: "t", Value: []byte("only")}).FirstErr())
	must(t, producer.EndTransaction(t.Context(), kgo.TryCommit))
	must(t, c.Ack(t.Context(), next(t, c.Receive).ID))
	awaitNoLag(t, b)
	if page, err := b.Read(t.Context(), "t", "", 10); err != nil || len(page) != 1 {
		t.Errorf("read %d messages: %v", len(page), err)
	}
}

func TestAnAnswerThatWillNotChangeIsARefusal(t *testing.T) {
	for err, want := range map[error]components.Fate{
		kerr.TopicAuthorizationFailed: components.Refused, kerr.MessageTooLarge: components.Refused,
		kerr.NotEnoughReplicas: components.NotAttempted, context.DeadlineExceeded: components.NotAttempted,
		kgo.ErrClientClosed: components.InDoubt,
	} {
		if got := components.FateOf(unpublished(err)); got != want {
			t.Errorf("%v has fate %d, want %d", err, got, want)
		}
	}
}

func FuzzPlaces(f *testing.F) {
	for _, seed := range []string{"@0:12,1:7", "@", "v1 0-5 7-8", "v1", "3-14"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if c, err := parseCursor(text); err == nil {
			if again, err := parseCursor(c.String()); err != nil || !maps.Equal(c, again) {
				t.Errorf("%q became %v, and then %v: %v", text, c, again, err)
			}
		}
		if s, err := parseSpans(text); err == nil {
			if again, err := parseSpans(s.String()); err != nil || !slices.Equal(s, again) {
				t.Errorf("%q became %v, and then %v: %v", text, s, again, err)
			}
		}
	})
}

func TestTheNoteOfReplayedLettersIsReadAsItWasWritten(t *testing.T) {
	if s, err := parseSpans("v1 0-5 7-8"); err != nil || s.next(2) != 5 || s.next(6) != 6 || s.with(span{5, 7}).String() != "v1 0-8" {
		t.Errorf("got %v, %v", s, err)
	}
	if _, err := parseSpans("v2 0-5"); err == nil {
		t.Error("a newer format was read")
	}
}

func TestATopicThatIsMadeAgainIsUsedAgain(t *testing.T) {
	t.Parallel()
	cluster, fake := kafkaenv.Fake(t)
	b := open(t, cluster, "initialOffset", "oldest")
	c := subscribe(t, b)
	publishTo(t, b, 0, "old")
	must(t, c.Ack(t.Context(), next(t, c.Receive).ID))
	awaitNoLag(t, b)
	must(t, fake.DeleteTopic("t"))
	_ = fake.CreateTopic("t", kafkaenv.Partitions, nil) // a client may have asked for it already
	testenv.Eventually(t, "a message is published", func() bool {
		return b.Publish(t.Context(), "t", []components.Message{{Data: []byte("new"), Metadata: map[string]string{"partitionNumber": "0"}}}) == nil
	})
	if got := next(t, c.Receive); string(got.Data) != "new" {
		t.Errorf("got %s", got.Data)
	}
}
