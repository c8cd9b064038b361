package txn

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/scope"
)

// logBroker has no backend, vets its messages, and keeps what it is sent.
type logBroker struct {
	components.Broker
	mu sync.Mutex
	// fail, if set, is asked about each message, and ends the call with its first error.
	fail  func(components.Message) error
	byKey map[string][]string
	calls int
	hangs bool
}

func (*logBroker) Vet(string, components.Message) error { return nil }

func (b *logBroker) Publish(ctx context.Context, _ string, messages []components.Message) error {
	if b.hangs {
		<-ctx.Done()
		return ctx.Err()
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.calls++
	for i, message := range messages {
		if b.fail != nil {
			if err := b.fail(message); err != nil && i == 0 {
				return err
			} else if err != nil {
				return &components.PartialError{Published: slices.Repeat([]bool{true}, i), Err: err}
			}
		}
		b.byKey[message.Key] = append(b.byKey[message.Key], string(message.Data))
	}
	return nil
}

func away(components.Message) error { return components.ErrUnavailable }

type queueFixture struct {
	*fixture
	t   *testing.T
	log *logBroker
}

// withQueue runs a test on a fake clock.
func withQueue(t *testing.T, test func(*testing.T, *queueFixture)) {
	synctest.Test(t, func(t *testing.T) {
		f := &queueFixture{newFixture(t), t, &logBroker{byKey: map[string][]string{}}}
		f.broker.Impl = f.log
		test(t, f)
	})
}

func (f *queueFixture) send(txn *Txn, key, data string) error {
	return txn.Publish(f.broker, "t", components.Message{Key: key, Data: []byte(data)})
}

// commit runs a transaction that writes to the store and publishes.
func (f *queueFixture) commit(key, data string) {
	f.t.Helper()
	f.must(f.run(f.t, nil, func(txn *Txn) error {
		return errors.Join(txn.Write(f.store, components.StateOp{Key: "k"}), f.send(txn, key, data))
	}))
}

func (f *queueFixture) must(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

// relayFor runs the relay until every lease has run out.
func (f *queueFixture) relayFor() {
	ctx, cancel := context.WithTimeout(f.t.Context(), 3*outboxLease)
	defer cancel()
	f.Relay(ctx, f.caller)
}

func (f *queueFixture) want(key string, want ...string) {
	f.t.Helper()
	if got := f.log.byKey[key]; !slices.Equal(got, want) {
		f.t.Fatalf("key %q has %v, want %v", key, got, want)
	}
}

func numbers(count int) (all []string) {
	for i := range count {
		all = append(all, strconv.Itoa(i))
	}
	return all
}

func TestALaterTransactionDoesNotOvertakeItsKey(t *testing.T) {
	withQueue(t, func(t *testing.T, f *queueFixture) {
		f.log.fail = away
		f.commit("a", "first")
		f.log.fail = nil
		f.commit("a", "second")
		f.want("a", "first", "second")
	})
}

func TestABrokerThatHangsDelaysOnlyTheFirstTransaction(t *testing.T) {
	withQueue(t, func(t *testing.T, f *queueFixture) {
		f.log.hangs = true
		began := time.Now()
		for _, n := range numbers(10) {
			f.commit("a", n)
		}
		if took := time.Since(began); took != outboxTurn {
			t.Errorf("the commits took %v", took)
		}
		f.log.hangs = false
		f.relayFor()
		f.commit("a", "10")
		f.want("a", numbers(11)...)
	})
}

func TestABacklogGoesInBatches(t *testing.T) {
	withQueue(t, func(t *testing.T, f *queueFixture) {
		f.log.fail = away
		for _, n := range numbers(300) {
			f.commit("hot", n)
			f.commit("key"+n, n)
			f.commit("", n)
		}
		f.log.fail, f.log.calls = nil, 0
		f.relayFor()
		f.want("hot", numbers(300)...)
		f.want("key299", "299")
		if len(f.log.byKey[""]) != 300 || f.log.calls > 900/queueBatch+2 {
			t.Errorf("%d messages without a key, in %d calls", len(f.log.byKey[""]), f.log.calls)
		}
	})
}

func TestOneTransactionsMessagesGoInOneCall(t *testing.T) {
	withQueue(t, func(t *testing.T, f *queueFixture) {
		var order []string
		f.log.fail = func(m components.Message) error { order = append(order, string(m.Data)); return nil }
		f.must(f.run(t, nil, func(txn *Txn) (err error) {
			for i, n := range numbers(30) {
				err = errors.Join(err, f.send(txn, []string{"a", "", "b"}[i%3], n))
			}
			return err
		}))
		if !slices.Equal(order, numbers(30)) || f.log.calls != 1 {
			t.Errorf("%v in %d calls", order, f.log.calls)
		}
	})
}

func TestAHostWaitsForWhatACrashedOneHadQueued(t *testing.T) {
	withQueue(t, func(t *testing.T, f *queueFixture) {
		f.log.fail = away
		f.commit("a", "before")
		f.Coordinator, f.log.fail = NewCoordinator(f.system), nil
		time.Sleep(time.Millisecond)
		f.commit("a", "after")
		f.commit("b", "free")
		f.want("a")
		f.want("b", "free")
		f.relayFor()
		f.want("a", "before", "after")
	})
}

func TestAnotherBackendsClockDoesNotReorderAQueue(t *testing.T) {
	withQueue(t, func(t *testing.T, f *queueFixture) {
		f.system.ahead = time.Second
		_, post, err := f.pack(t.Context(), f.caller, f.system, []step{
			{Component: "broker", Topic: "t", Message: &components.Message{Key: "elsewhere"}, target: f.broker},
		}, false)
		f.must(err)
		post.unlock()

		f.log.fail = away
		f.commit("a", "first")
		f.Coordinator = NewCoordinator(f.system)
		time.Sleep(time.Millisecond)
		f.commit("a", "second")
		f.log.fail = nil
		f.relayFor()
		f.want("a", "first", "second")
	})
}

func TestATransactionThatOnlyPublishesKeepsItsPlace(t *testing.T) {
	withQueue(t, func(t *testing.T, f *queueFixture) {
		f.store.Impl = durableStore{f.store.Impl.(components.StateStore), onDisk{components.BackendOf(f.store.Impl)}}
		delete(f.caller.Resources().Components, "bare")
		f.log.fail = away
		f.must(f.run(t, nil, func(txn *Txn) error { return f.send(txn, "a", "only") }))
		records, err := components.BackendOf(f.store.Impl).Records(t.Context(), queueTable(f.caller), "", "", 2)
		if err != nil || len(records) != 1 {
			t.Errorf("the store's queue has %d records: %v", len(records), err)
		}
	})
}

// onDisk hides that a backend is in memory.
type onDisk struct{ components.Backend }

type durableStore struct {
	components.StateStore
	backend components.Backend
}

func (s durableStore) Backend() components.Backend { return s.backend }

func TestARefusedMessageHoldsUpOnlyItsKey(t *testing.T) {
	withQueue(t, func(t *testing.T, f *queueFixture) {
		f.log.fail = away
		for _, n := range numbers(queueBatch + 10) {
			f.commit("stuck", n)
		}
		for _, n := range numbers(20) {
			f.commit("key"+n, n)
		}
		f.log.fail = func(m components.Message) error {
			if m.Key == "stuck" && string(m.Data) == "1" {
				return components.ErrRefused
			}
			return nil
		}
		f.relayFor()
		f.want("stuck", "0")
		for _, n := range numbers(20) {
			f.want("key"+n, n)
		}
	})
}

func TestABareStoresMessagesGoOnlyIfItCommitted(t *testing.T) {
	withQueue(t, func(t *testing.T, f *queueFixture) {
		store := f.bare.Impl.(*bareStore)
		publish := func(data string) error {
			return f.run(t, nil, func(txn *Txn) error {
				return errors.Join(txn.Write(f.bare, components.StateOp{Key: "k"}), f.send(txn, "a", data))
			})
		}
		f.must(publish("first"))
		f.want("a", "first")
		if store.holding = true; publish("lost") == nil {
			t.Fatal("a store that is down took a commit")
		}
		store.holding = false
		f.must(publish("third"))
		f.relayFor()
		f.want("a", "first", "third")
	})
}

func TestAMessageWaitsForTheStateThatWentWithIt(t *testing.T) {
	withQueue(t, func(t *testing.T, f *queueFixture) {
		first, second := &scope.Component{Name: "first", Impl: &bareStore{StateStore: f.store.Impl.(components.StateStore)}, Owner: f.caller}, f.bare.Impl.(*bareStore)
		f.caller.Resources().Components["first"], second.holding = first, true
		f.must(f.run(t, nil, func(txn *Txn) error {
			op := components.StateOp{Key: "k"}
			return errors.Join(txn.Write(first, op), txn.Write(f.bare, op), f.send(txn, "a", "event"))
		}))
		f.relayFor()
		f.want("a")
		second.holding = false
		f.relayFor()
		f.want("a", "event")
	})
}

func TestAParcelOfAnEarlierReleaseIsDelivered(t *testing.T) {
	withQueue(t, func(t *testing.T, f *queueFixture) {
		const stored = `{"format":1,"steps":[{"component":"broker","topic":"t","message":{"Data":"b2xk","Metadata":{"partitionKey":"a"}}}]}`
		f.must(f.system.Commit(t.Context(), &components.Batch{Records: []components.RecordOp{{
			Table: "outbox//", Record: components.Record{Key: "P", Value: []byte(stored), Revision: "1", Due: time.Now()},
		}}}))
		f.relayFor()
		f.want("", "old")
	})
}

func TestTheQueueOfThisReleaseIsDelivered(t *testing.T) {
	withQueue(t, func(t *testing.T, f *queueFixture) {
		record := func(table, key, value string) components.RecordOp {
			return components.RecordOp{Table: table, Record: components.Record{Key: key, Value: []byte(value), Revision: "1", Due: time.Now()}}
		}
		const message = `"step":{"component":"broker","topic":"t","message":{"Data":"%s","Metadata":null,"Key":"%s"}}`
		f.must(f.system.Commit(t.Context(), &components.Batch{Records: []components.RecordOp{
			record("outbox//", "P", `{"format":2,"steps":[],"queued":["AAAAAAAAa/01"]}`),
			record("outbox///queue", "AAAAAAAAa/01", fmt.Sprintf(`{"format":1,"after":"P",`+message+`}`, "MQ==", "a")),
			record("outbox///queue", "AAAAAAAAa/02", fmt.Sprintf(`{"format":1,`+message+`}`, "Mg==", "a")),
			record("outbox///queue", "AAAAAAAAb/01", fmt.Sprintf(`{"format":2,`+message+`}`, "Mw==", "newer")),
		}}))
		f.relayFor()
		f.want("a", "1", "2")
		f.want("newer")
	})
}

// Two hosts count in one store and publish each count, while the broker comes and goes.
func TestCountsArriveInOrderFromTwoHosts(t *testing.T) {
	for seed := range uint64(5) {
		withQueue(t, func(t *testing.T, f *queueFixture) {
			random := rand.New(rand.NewPCG(seed, 1))
			f.log.fail = func(m components.Message) error {
				if random.IntN(5) == 0 {
					return away(m)
				}
				return nil
			}
			hosts := []*Coordinator{f.Coordinator, NewCoordinator(f.system)}
			var clients sync.WaitGroup
			for client := range 8 {
				key := []string{"a", "b"}[client/4]
				clients.Go(func() {
					for range 15 {
						err := hosts[client%2].Run(t.Context(), Work{Caller: f.caller, SizeLimit: 1 << 20}, func(txn *Txn) error {
							item, err := txn.Get(t.Context(), f.store, key)
							time.Sleep(time.Microsecond) // the fake clock would otherwise stand still
							count, _ := strconv.Atoi(string(item.Value))
							next := components.StateOp{Key: key, Value: []byte(strconv.Itoa(count + 1))}
							return errors.Join(err, txn.Write(f.store, next), f.send(txn, key, strconv.Itoa(count)))
						})
						if err != nil {
							t.Error(err)
						}
					}
				})
			}
			clients.Wait()
			f.log.fail = nil
			f.relayFor()
			f.want("a", numbers(60)...)
			f.want("b", numbers(60)...)
		})
	}
}

func TestABrokerInAnotherBackendGetsEachMessageOnce(t *testing.T) {
	withQueue(t, func(t *testing.T, f *queueFixture) {
		broker, err := f.system.Broker(components.Spec{})
		f.must(err)
		f.broker.Impl = broker
		home := components.BackendOf(f.store.Impl)
		_, post, err := f.pack(t.Context(), f.caller, home, []step{
			{Component: "broker", Topic: "t", Message: &components.Message{Key: "a", Data: []byte("1")}, target: f.broker},
		}, false)
		f.must(err)
		post.unlock()
		// The second time is as if a crash had lost the record's removal.
		for _, next := range []string{"2", "3"} {
			f.must(home.Commit(t.Context(), &components.Batch{Records: post.puts()}))
			f.commit("a", next)
		}
		kept, err := broker.(components.Browser).Read(t.Context(), "t", "", 10)
		f.must(err)
		var got string
		for _, message := range kept {
			got += string(message.Data)
		}
		if got != "123" {
			t.Errorf("the topic has %s", got)
		}
	})
}
