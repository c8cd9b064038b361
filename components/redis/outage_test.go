package redis

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/testenv"
)

func wantFate(t *testing.T, err error, want components.Fate) {
	t.Helper()
	if got := components.FateOf(err); got != want {
		t.Errorf("got fate %d, want %d: %v", got, want, err)
	}
}

func TestALostReplyRepeatsAReadButNeverAWrite(t *testing.T) {
	t.Parallel()
	server := testenv.Redis(t)
	tap := testenv.NewTap(t, server.Addr)
	f := connect(t, tap.Addr, nil)
	check(t, f.put("key", "first"))
	tap.LoseReply("second")
	wantFate(t, f.put("key", "second"), components.InDoubt)
	lost := tap.LoseReply("hmget")
	if item := f.get("key"); item.ETag != "2" {
		t.Errorf("after two writes the version is %s", item.ETag)
	}
	<-lost
	tap.LoseReply("xadd")
	wantFate(t, f.publish("once"), components.InDoubt)
	if length := server.Client.XLen(t.Context(), "topic").Val(); length != 1 {
		t.Errorf("one publish left %d messages", length)
	}
}

func TestALostReadOrAcknowledgementChangesNoOrder(t *testing.T) {
	t.Parallel()
	tap := testenv.NewTap(t, testenv.Redis(t).Addr)
	f := connect(t, tap.Addr, options{"processingTimeout": "1h", "redisMaxRetries": "0"})
	consumer := f.subscribe("group")
	check(t, errors.Join(f.publish("a"), f.publish("b"), f.publish("c"), f.publish("d")))
	lost := tap.LoseReply("xreadgroup")
	a := f.expect(consumer, "a")
	if <-lost; a.Attempt != 1 {
		t.Errorf("a lost read counted as attempt %d", a.Attempt-1)
	}

	// This read is given up on, and then takes c after all.
	f.expect(consumer, "b")
	arrive := tap.Delay("xreadgroup")
	_, err := consumer.Receive(t.Context(), 1)
	wantFate(t, err, components.InDoubt)
	arrive()
	f.expect(consumer, "c")

	tap.Delay("xack")
	wantFate(t, consumer.Ack(t.Context(), a.ID), components.InDoubt)
	f.expect(consumer, "d")
}

func TestAFullRedisRefusesPublishingAndLetsItsBacklogBeWorkedOff(t *testing.T) {
	t.Parallel()
	ctx, server := t.Context(), testenv.Redis(t, "maxmemory 6mb")
	f := connect(t, server.Addr, nil)
	f.subscribe("group").Close()
	published, body := 0, strings.Repeat("x", 8<<10)
	for ; f.publish(body) == nil; published++ {
	}
	wantError(t, f.publish(body), "% of its maxmemory")
	check(t, f.put("room", "is left for state"))

	check(t, server.Client.ConfigSet(ctx, "maxmemory", "4mb").Err())
	wantFate(t, f.put("room", "none"), components.NotAttempted)
	consumer := f.subscribe("group")
	for i := range published {
		check(t, components.BackendOf(f.store).Commit(components.Finishing(ctx), &components.Batch{
			Marks: []components.Mark{{Key: strconv.Itoa(i), TTL: time.Hour}},
			State: []components.StateWrite{{Store: f.store, Ops: []components.StateOp{{Key: "last", Value: []byte("v")}}}},
			Ends:  components.Ack{Consumer: consumer, ID: f.expect(consumer, body).ID},
		}))
	}
	testenv.Eventually(t, "publishing resumes, long before the retention is over", func() bool { return f.publish("more") == nil })
}

func TestOnlySoManyMessagesWaitToBeRetried(t *testing.T) {
	t.Parallel()
	ctx, server := t.Context(), testenv.Redis(t)
	f := connect(t, server.Addr, options{"maxRetrying": "5"})
	consumer := f.subscribe("group")
	var ids []string
	for i := range 8 {
		check(t, f.publish(strconv.Itoa(i)))
	}
	for i := range 5 {
		ids = append(ids, f.expect(consumer, strconv.Itoa(i)).ID)
		check(t, consumer.Release(ctx, ids[i], time.Hour))
	}
	check(t, consumer.Release(ctx, ids[2], 200*time.Millisecond))
	check(t, consumer.Ack(ctx, f.expect(consumer, "2").ID)) // and not 5, which was there all along
	f.expect(consumer, "5")
}

func TestADeadTransientGroupStopsHoldingBackItsTopic(t *testing.T) {
	t.Parallel()
	ctx, server := t.Context(), testenv.Redis(t)
	f := connect(t, server.Addr, options{"processingTimeout": "1s", "retention": "0s"})
	join := func(group string) *consumer {
		c := must(f.broker.Subscribe(ctx, components.Subscription{Topic: "topic", Group: group, Transient: true}))
		t.Cleanup(func() { c.Close() })
		return c.(*consumer)
	}
	live, dead := join("live"), join("dead")
	dead.stop()
	dead.reader.Close()
	check(t, f.publish("m"))
	check(t, live.Ack(ctx, f.expect(live, "m").ID))
	testenv.Eventually(t, "the topic is trimmed", func() bool { return server.Client.XLen(ctx, "topic").Val() == 0 })
	if groups := server.Client.XInfoGroups(ctx, "topic").Val(); len(groups) != 1 || groups[0].Name != "live" {
		t.Errorf("got groups %v", groups)
	}
}

func TestTheFormatIsStampedAgainOnARedisThatLostIt(t *testing.T) {
	t.Parallel()
	ctx, server, n := t.Context(), testenv.Redis(t), 0
	backend := components.BackendOf(connect(t, server.Addr, nil).store)
	for range 2 {
		check(t, server.Client.FlushAll(ctx).Err())
		testenv.Eventually(t, "the format is there", func() bool {
			n++
			check(t, backend.Commit(ctx, &components.Batch{Marks: []components.Mark{{Key: strconv.Itoa(n), TTL: time.Hour}}}))
			return server.Client.Exists(ctx, formatKey).Val() == 1
		})
	}
}

func TestWritesWaitForReplicasWhenAsked(t *testing.T) {
	t.Parallel()
	ctx, master := t.Context(), testenv.Redis(t, "repl-diskless-sync-delay 0")
	replica := testenv.Redis(t, fmt.Sprintf("replicaof 127.0.0.1 %d", master.Port))
	master.AwaitReplica()
	plain, waiting := connect(t, master.Addr, nil), connect(t, master.Addr, options{"waitForReplicas": "1"})
	strong := func() error { return plain.store.Apply(ctx, []components.StateOp{{Key: "strong", Strong: true}}) }
	batch := &components.Batch{Marks: []components.Mark{{Key: "mark", TTL: time.Hour}}}
	testenv.Eventually(t, "the writes succeed", func() bool { return errors.Join(waiting.put("key", "v"), waiting.publish("m"), strong()) == nil })
	if got := replica.Client.Exists(ctx, "key", "topic", "strong").Val(); got != 3 {
		t.Errorf("the replica has %d of 3 acknowledged writes", got)
	}

	// So begins a planned failover: the old master goes on taking writes that will be lost.
	check(t, replica.Client.Do(ctx, "replicaof", "no", "one").Err())
	check(t, plain.put("key", "at risk"))
	backend := components.BackendOf(waiting.store)
	for _, err := range []error{waiting.publish("m"), strong(), backend.Commit(ctx, batch), backend.Commit(ctx, batch)} {
		wantFate(t, err, components.InDoubt)
	}
	if marked, err := backend.Marked(ctx, "mark"); marked || err == nil {
		t.Errorf("a mark that no replica has counts: %t, %v", marked, err)
	}
}

// keyOn returns a key that the given one of a cluster's masters serves.
func keyOn(masters []*testenv.RedisServer, master *testenv.RedisServer) string {
	for i := 0; ; i++ {
		if key := "key" + strconv.Itoa(i); testenv.MasterOf(masters, key) == master {
			return key
		}
	}
}

func TestAHungShardHoldsUpOnlyItsOwnKeys(t *testing.T) {
	t.Parallel()
	masters := testenv.RedisCluster(t, 2)
	healthy, hung := keyOn(masters, masters[0]), keyOn(masters, masters[1])
	f := connect(t, masters[0].Addr, options{"redisType": "cluster", "readTimeout": "-1"})
	check(t, errors.Join(f.put(healthy, "v"), f.put(hung, "v")))
	check(t, masters[1].Client.ClientPause(t.Context(), time.Hour).Err())
	for range 4 * senders { // each takes a sender, if one is free
		ctx, cancel := context.WithTimeout(t.Context(), 5*sendPatience)
		_, err := f.store.Get(ctx, hung)
		if cancel(); err == nil {
			t.Fatal("the shard has not hung")
		}
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute) // only a stall waits that long
	defer cancel()
	_, err := f.store.Get(ctx, healthy)
	check(t, err)
}

func TestCallsToASilentServerFailAtOnceUntilItAnswers(t *testing.T) {
	t.Parallel()
	server := testenv.Redis(t)
	f := connect(t, server.Addr, options{"readTimeout": "300ms"})
	check(t, server.Client.ClientPause(t.Context(), 3*time.Second).Err())
	wantFate(t, f.put("key", "first"), components.InDoubt)
	if err := f.put("key", "second"); !errors.Is(err, errHung) {
		t.Errorf("got %v", err)
	}
	testenv.Eventually(t, "calls resume", func() bool { return f.put("key", "third") == nil })
}

func TestClusterFailover(t *testing.T) {
	t.Parallel()
	masters := testenv.RedisCluster(t, 3, "cluster-node-timeout 1000")
	master := testenv.MasterOf(masters, "topic")
	key, replica := keyOn(masters, master), master.AddReplica(masters)
	f := connect(t, masters[0].Addr+","+masters[1].Addr, options{"redisType": "cluster"})
	consumer := f.subscribe("group")
	check(t, f.publish("before"))
	f.expect(consumer, "before")
	master.AwaitReplica()

	master.Stop()
	testenv.Eventually(t, "the replica has taken over", func() bool { return replica.Client.Set(t.Context(), key, "v", 0).Err() == nil })
	// Counted in calls, of which a client that waited a minute to reload its slots would make hundreds more.
	for calls := 0; f.publish("after") != nil; calls++ {
		if calls == 100 {
			t.Fatal("commands still go to the dead master")
		}
		time.Sleep(50 * time.Millisecond)
	}
	for calls := 0; ; calls++ {
		if deliveries, err := consumer.Receive(t.Context(), 1); err == nil && string(deliveries[0].Data) == "after" {
			break
		} else if calls == 100 {
			t.Fatal("the consumer still reads from the dead master")
		}
		time.Sleep(50 * time.Millisecond)
	}
}
