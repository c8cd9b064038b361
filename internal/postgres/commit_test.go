package postgres

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/testenv"
)

// gate stops each insert into a table that meets a condition, in the midst of its transaction, until open is called.
func gate(t *testing.T, server *testenv.PostgresServer, table, when string) (open func()) {
	keeper := must(pgx.Connect(t.Context(), server.URL()))(t)
	must(keeper.Exec(t.Context(), `SELECT pg_advisory_lock(7)`))(t)
	server.SQL(fmt.Sprintf(`CREATE OR REPLACE FUNCTION gate() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_advisory_xact_lock_shared(7); RETURN NEW; END';
		DROP TRIGGER IF EXISTS gate ON %[1]s; CREATE TRIGGER gate BEFORE INSERT ON %[1]s FOR EACH ROW WHEN (%s) EXECUTE FUNCTION public.gate()`, table, when))
	return func() { keeper.Close(context.Background()) }
}

func awaitWaiting(t *testing.T, server *testenv.PostgresServer, count int) {
	t.Helper()
	testenv.Eventually(t, "transactions wait for a lock", func() bool {
		return server.SQL(`SELECT count(*) FROM pg_locks WHERE NOT granted`) == strconv.Itoa(count)
	})
}

func begin(do func() error) <-chan error {
	done := make(chan error, 1)
	go func() { done <- do() }()
	return done
}

func TestCommitsOfTwoHosts(t *testing.T) {
	t.Parallel()
	server := testenv.Postgres(t, "log_statement = all")
	first, second := newHost(t, server.URL()), newHost(t, server.URL())

	absent := func(key string) components.StateOp {
		return components.StateOp{Kind: components.Check, Key: key, Seen: new(components.Item)}
	}
	empty := func(base, separator string) components.StateOp {
		return components.StateOp{Kind: components.Check, Listed: &components.Listing{Range: components.Range{Base: base, Separator: separator}}}
	}
	for name, c := range map[string]struct {
		keys   [2]string
		checks [2]components.StateOp
	}{
		"absent keys":             {[2]string{"a1", "a2"}, [2]components.StateOp{absent("a2"), absent("a1")}},
		"a range":                 {[2]string{"b||1", "b||2"}, [2]components.StateOp{empty("b||", "||"), empty("b||", "||")}},
		"a range of many folders": {[2]string{"c||x||1", "c||y||2"}, [2]components.StateOp{empty("c", ""), empty("c", "")}},
		"a base that ends in |":   {[2]string{"d||||1", "e"}, [2]components.StateOp{absent("e"), empty("d|||", "||")}},
	} {
		t.Run("no write skew on "+name, func(t *testing.T) {
			open := gate(t, server, "berth.stores", "NEW.value = 'slow'")
			slow := begin(func() error { return first.store.Apply(t.Context(), append(put(c.keys[0], "slow"), c.checks[0])) })
			awaitWaiting(t, server, 1)
			quick := begin(func() error { return second.store.Apply(t.Context(), append(put(c.keys[1], "quick"), c.checks[1])) })
			awaitWaiting(t, server, 2)
			open()
			check(t, <-slow)
			want(t, "the second commit", <-quick, components.ErrConflict)
		})
	}

	t.Run("a slow writer's message is not skipped", func(t *testing.T) {
		consumer := second.subscribe(t, "topic")
		open := gate(t, server, "berth.messages", "NEW.data = 'slow'")
		slow := begin(func() error { return first.publish(t.Context(), "topic", "slow") })
		awaitWaiting(t, server, 1)
		quick := begin(func() error { return second.publish(t.Context(), "topic", "quick") })
		awaitWaiting(t, server, 2)
		open()
		check(t, errors.Join(<-slow, <-quick))
		want(t, "messages", string(receive(t, consumer).Data)+" "+string(receive(t, consumer).Data), "slow quick")
	})

	t.Run("collisions are tried again", func(t *testing.T) {
		server.SQL(`CREATE SEQUENCE tries; GRANT ALL ON tries TO berth; CREATE FUNCTION collide() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
			CASE nextval('public.tries') WHEN 1 THEN RAISE serialization_failure; WHEN 2 THEN RAISE deadlock_detected; ELSE RETURN NEW; END CASE; END $$;
			CREATE TRIGGER collide BEFORE INSERT ON berth.stores FOR EACH ROW WHEN (NEW.value = 'collides') EXECUTE FUNCTION public.collide()`)
		check(t, first.store.Apply(t.Context(), put("key", "collides")))
		want(t, "tries", server.SQL(`SELECT last_value FROM tries`), "3")
	})

	t.Run("waiting commits share a statement, and a bad one fails alone", func(t *testing.T) {
		server.SQL(`ALTER TABLE berth.stores ADD CHECK (value <> 'bad')`)
		for _, bad := range []int{-1, 17} {
			open := gate(t, server, "berth.stores", "NEW.value = 'slow'")
			slow := begin(func() error { return first.store.Apply(t.Context(), put("first", "slow")) })
			awaitWaiting(t, server, 1)
			var results []<-chan error
			for i := range 50 {
				value := map[bool]string{true: "bad", false: "good"}[i == bad]
				results = append(results, begin(func() error { return first.store.Apply(t.Context(), put("shared"+strconv.Itoa(i), value)) }))
			}
			testenv.Eventually(t, "all wait", func() bool {
				first.db.commits.mu.Lock()
				defer first.db.commits.mu.Unlock()
				return len(first.db.commits.waiting) == len(results)
			})
			open()
			check(t, <-slow)
			for i, result := range results {
				want(t, "fate", components.FateOf(<-result), map[bool]components.Fate{true: components.Refused, false: components.Done}[i == bad])
			}
			if bad < 0 {
				want(t, "transactions", server.SQL(`SELECT count(DISTINCT xmin::text) FROM berth.stores WHERE value = 'good'`), "1")
			}
		}
	})

	t.Run("a batch of more keys than there are locks", func(t *testing.T) {
		var ops []components.StateOp
		for i := range 10_000 {
			ops = append(ops, components.StateOp{Key: strconv.Itoa(i), FirstWrite: true})
		}
		check(t, first.store.Apply(t.Context(), ops))
		want(t, "a repeat", second.store.Apply(t.Context(), ops), components.ErrConflict)
	})

	t.Run("the longest key", func(t *testing.T) {
		var key strings.Builder
		for key.Len() < maxIndexed {
			key.WriteString(rand.Text())
		}
		check(t, first.store.Apply(t.Context(), put(key.String()[:maxIndexed-len("own\x00")], "")))
		wantError(t, first.store.Apply(t.Context(), put(key.String(), "")), "PostgreSQL takes 2600")
	})
}

func TestOutagesAndLostReplies(t *testing.T) {
	t.Parallel()
	server := testenv.Postgres(t)
	tap := testenv.NewTap(t, server.Addr)
	h, other := newHost(t, server.URL(tap.Addr)+"&queryExecMode=exec"), newHost(t, server.URL())

	check(t, h.store.Apply(t.Context(), put("key", "0")))
	tap.LoseReply("unheard")
	want(t, "a commit whose reply is lost", components.FateOf(h.store.Apply(t.Context(), put("key", "unheard"))), components.InDoubt)
	want(t, "its value", string(must(other.store.Get(t.Context(), "key"))(t).Value), "unheard")

	consumer := h.subscribe(t, "topic")
	for _, data := range []string{"held", "lost", "late"} {
		check(t, other.publish(t.Context(), "topic", data))
	}
	want(t, "message", string(receive(t, consumer).Data), "held")
	tap.LoseReply("berth.receive")
	again := receive(t, consumer)
	want(t, "a message whose reply was lost", fmt.Sprint(string(again.Data), again.Attempt), "lost1")
	arrive := tap.Delay("berth.receive")
	want(t, "message", string(receive(t, consumer).Data), "late")
	check(t, other.publish(t.Context(), "topic", "after"))
	arrive()
	last := receive(t, consumer)
	want(t, "a message that a late request could have taken", string(last.Data), "after")

	server.Stop()
	testenv.Eventually(t, "a commit is known not to have been made", func() bool {
		return components.FateOf(other.store.Apply(t.Context(), put("key", "away"))) == components.NotAttempted
	})
	wantError(t, consumer.Ack(t.Context(), last.ID), "PostgreSQL at "+tap.Addr)
	server.Start()
	testenv.Eventually(t, "the acknowledgement gets through by itself", func() bool { return server.SQL(`SELECT count(*) FROM berth.claims`) == "3" })
}

func TestADeadHostsMessagesGoToAnother(t *testing.T) {
	t.Parallel()
	server := testenv.Postgres(t)
	url := server.URL() + "&processingTimeout=1s"
	dying, heir := newHost(t, url), newHost(t, url)
	keyed := func(data string) []components.Message {
		return []components.Message{{Data: []byte(data), Metadata: map[string]string{"partitionKey": "k"}}}
	}
	check(t, dying.broker.Publish(t.Context(), "topic", keyed("work")))
	receive(t, dying.subscribe(t, "topic"))
	must(dying.broker.Subscribe(t.Context(), components.Subscription{Topic: "topic", Group: "transient", Transient: true, Grace: time.Hour}))(t)
	check(t, dying.pool.Close())
	testenv.Eventually(t, "its connections are gone", func() bool {
		return server.SQL(`SELECT count(*) FROM pg_stat_activity WHERE query LIKE '%attend%' AND usename = 'berth'`) == "0"
	})
	check(t, heir.broker.Publish(t.Context(), "topic", keyed("later, and not to overtake")))
	consumer := heir.subscribe(t, "topic")
	taken := receive(t, consumer)
	want(t, "delivery", fmt.Sprint(string(taken.Data), taken.Attempt, taken.Inherited), "work2 true")
	testenv.Eventually(t, "its transient group ends", func() bool { return server.SQL(`SELECT count(*) FROM berth.groups`) == "1" })
}

func TestAnotherHostsMessageComesWithANotification(t *testing.T) {
	t.Parallel()
	server := testenv.Postgres(t)
	publisher, listener := newHost(t, server.URL()), newHost(t, server.URL())
	consumer := listener.subscribe(t, "topic")
	server.SQL(`ALTER FUNCTION berth.attend RENAME TO gone`) // so that no round can find the message
	testenv.Eventually(t, "the host listens", listener.db.subscribers.listening.Load)
	for _, data := range []string{"first", "second"} { // the first fetch needs no waking
		check(t, publisher.publish(t.Context(), "topic", data))
		want(t, "message", string(receive(t, consumer).Data), data)
	}
}

func TestQueuesAreBoundedAndDoNotBloat(t *testing.T) {
	t.Parallel()
	server := testenv.Postgres(t, "autovacuum = off")
	h := newHost(t, server.URL())
	broker := must(h.Broker(t.Context(), components.Spec{Name: "brief", Options: components.Options{"retention": "0", "maxBacklog": "25000"}}))(t)
	consumer := must(broker.Subscribe(t.Context(), components.Subscription{Topic: "topic", Group: "group"}))(t)
	messages := make([]components.Message, 25_000)
	check(t, broker.Publish(t.Context(), "topic", messages))
	testenv.Eventually(t, "the topic is full", func() bool {
		err := broker.Publish(t.Context(), "topic", messages[:1])
		if err == nil {
			messages = append(messages, components.Message{})
		}
		return errors.Is(err, components.ErrFull)
	})
	var all errgroup.Group
	for left := len(messages); left > 0; {
		var ids []string
		for _, d := range must(consumer.Receive(t.Context(), 1000))(t) {
			ids, left = append(ids, d.ID), left-1
		}
		all.Go(func() error { return consumer.Ack(t.Context(), ids...) })
	}
	check(t, all.Wait())
	testenv.Eventually(t, "the rows are deleted, and the host has vacuumed their tables", func() bool {
		return server.SQL(`SELECT (SELECT count(*) FROM berth.messages), count(*) FROM pg_stat_user_tables WHERE relname IN ('claims', 'messages') AND vacuum_count > 0`) == "0|2"
	})
	testenv.Eventually(t, "the topic has room", func() bool { return broker.Publish(t.Context(), "topic", messages[:1]) == nil })
	want(t, "risks", len(must(h.Risks(t.Context()))(t)), 2)
}
