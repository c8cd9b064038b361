package redis

import (
	"context"
	"errors"
	"strconv"
	"testing"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/testenv"
)

func TestLiveConsumerKeepsItsClaimAndADeadOneLosesIt(t *testing.T) {
	t.Parallel()
	const timeout = 2 * time.Second
	f := connect(t, testenv.Redis(t).Addr, options{"processingTimeout": timeout.String(), "redeliverInterval": "20"})
	slow, rival := f.subscribe("group"), f.subscribe("group")
	check(t, f.publish("slow work"))
	f.expect(slow, "slow work")
	ctx, cancel := context.WithTimeout(t.Context(), timeout*3/2)
	defer cancel()
	if stolen, err := rival.Receive(ctx, 1); err == nil {
		t.Fatalf("a live consumer's message was delivered again: %+v", stolen)
	}
	dead := slow.(*consumer)
	dead.stop()
	dead.reader.Close()
	if again := f.expect(rival, "slow work"); again.Attempt != 2 {
		t.Fatalf("got attempt %d", again.Attempt)
	}
}

func TestStreamIsTrimmedButNeverPastTheSlowestGroup(t *testing.T) {
	t.Parallel()
	ctx, server := t.Context(), testenv.Redis(t)
	f := connect(t, server.Addr, options{"retention": "0s"})
	patient := connect(t, server.Addr, nil)
	trimmedBy := func(f fixture, want int64) {
		t.Helper()
		f.broker.(*broker).touch("topic")
		f.broker.(*broker).trim(ctx)
		if got := server.Client.XLen(ctx, "topic").Val(); got != want {
			t.Fatalf("the stream holds %d messages, want %d", got, want)
		}
	}
	check(t, errors.Join(patient.publish("a"), patient.publish("b"), patient.publish("c")))
	trimmedBy(f, 3) // no group
	slow, fast := patient.subscribe("slow"), patient.subscribe("fast")
	for _, body := range []string{"a", "b", "c"} {
		check(t, fast.Ack(ctx, f.expect(fast, body).ID))
	}
	trimmedBy(f, 3)
	a, b, c := f.expect(slow, "a"), f.expect(slow, "b"), f.expect(slow, "c")
	check(t, slow.Ack(ctx, a.ID, c.ID))
	trimmedBy(f, 2)
	check(t, slow.Ack(ctx, b.ID))
	testenv.Eventually(t, "the rest is trimmed", func() bool { return server.Client.XLen(ctx, "topic").Val() == 0 })
}

func TestReadMessagesAreKeptUntilRetentionEndsOrTheTopicIsFull(t *testing.T) {
	t.Parallel()
	ctx, server := t.Context(), testenv.Redis(t)
	f := connect(t, server.Addr, options{"maxBacklog": "3"})
	consumer := f.subscribe("group")
	check(t, f.publish("0"))
	check(t, consumer.Ack(ctx, f.expect(consumer, "0").ID))
	if f.broker.(*broker).trim(ctx); server.Client.XLen(ctx, "topic").Val() != 1 {
		t.Fatal("a message was trimmed within the retention time")
	}
	last := 0
	testenv.Eventually(t, "the topic is full", func() bool {
		last++
		return errors.Is(f.publish(strconv.Itoa(last)), components.ErrFull)
	})
	for i := 1; i < last; i++ {
		check(t, consumer.Ack(ctx, f.expect(consumer, strconv.Itoa(i)).ID))
	}
	testenv.Eventually(t, "the topic has room", func() bool { return f.publish("more") == nil })
}

func TestCallsFailWhileRedisIsDownAndThenResume(t *testing.T) {
	t.Parallel()
	server := testenv.Redis(t)
	f := connect(t, server.Addr, nil)
	consumer := f.subscribe("group")
	check(t, errors.Join(f.put("key", "before"), f.publish("before")))
	f.expect(consumer, "before")

	server.Stop()
	_, getErr := f.store.Get(t.Context(), "key")
	_, receiveErr := consumer.Receive(t.Context(), 1)
	for _, err := range []error{getErr, receiveErr, f.put("key", "during"), f.publish("during")} {
		wantError(t, err, "the Redis at "+server.Addr)
	}
	wantFate(t, f.put("key", "during"), components.NotAttempted)

	server.Start() // with no scripts, streams or groups
	testenv.Eventually(t, "writes resume", func() bool { return f.put("key", "after") == nil })
	check(t, f.publish("after"))
	f.expect(consumer, "after")
}

func TestBlockedConsumersLeaveThePoolFree(t *testing.T) {
	t.Parallel()
	server := testenv.Redis(t)
	f := connect(t, server.Addr, options{"poolSize": "1"})
	const consumers = 5
	received := make(chan error)
	for i := range consumers {
		consumer := f.subscribe(strconv.Itoa(i))
		go func() {
			_, err := consumer.Receive(t.Context(), 1)
			received <- err
		}()
	}
	testenv.Eventually(t, "every consumer is blocked", func() bool {
		return server.Client.InfoMap(t.Context(), "clients").Item("Clients", "blocked_clients") == strconv.Itoa(consumers)
	})
	check(t, f.publish("wake up"))
	for range consumers {
		check(t, <-received)
	}
}
