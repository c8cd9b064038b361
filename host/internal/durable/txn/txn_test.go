package txn

import (
	"context"
	"errors"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/embedded"
	"github.com/berth/berth/components/memory"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

var errDown = errors.New("down")

// lateClock is a backend whose clock the test moves on.
type lateClock struct {
	*embedded.DB
	ahead time.Duration
}

func (c *lateClock) Now(context.Context) (time.Time, error) { return time.Now().Add(c.ahead), nil }
func (c *lateClock) Backend() (components.Backend, error)   { return c, nil }
func (c *lateClock) Opened() components.Backend             { return c }

// bareStore has no backend. While holding, it fails each Apply and keeps the first for later.
type bareStore struct {
	components.StateStore
	holding bool
	held    []components.StateOp
}

func (s *bareStore) Apply(ctx context.Context, ops []components.StateOp) error {
	if s.holding {
		if s.held == nil {
			s.held = ops
		}
		return errDown
	}
	return s.StateStore.Apply(ctx, ops)
}

// flakyBroker has no backend either.
type flakyBroker struct {
	components.Broker
	down      bool
	published int
	// failEvery, if set, fails each call whose number it divides.
	failEvery, calls int
}

func (b *flakyBroker) Publish(context.Context, string, []components.Message) error {
	if b.calls++; b.down || b.failEvery > 0 && b.calls%b.failEvery == 0 {
		return components.ErrUnavailable
	}
	b.published++
	return nil
}

type fixture struct {
	*Coordinator
	system      *lateClock
	caller      *scope.Scope
	store, bare *scope.Component
	broker      *scope.Component
}

func newFixture(t *testing.T) *fixture {
	open := func() *embedded.DB {
		db, err := memory.Open(nil)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { db.Close() })
		return db
	}
	store := func() components.StateStore {
		s, err := open().StateStore(components.Spec{Name: "s"})
		if err != nil {
			t.Fatal(err)
		}
		return s
	}
	f := &fixture{system: &lateClock{DB: open()}, caller: &scope.Scope{Logger: slog.New(slog.DiscardHandler)}}
	f.Coordinator = NewCoordinator(f.system)
	f.store = &scope.Component{Name: "store", Impl: store(), Owner: f.caller}
	f.bare = &scope.Component{Name: "bare", Impl: &bareStore{StateStore: store()}, Owner: f.caller}
	f.broker = &scope.Component{Name: "broker", Impl: new(flakyBroker), Owner: f.caller}
	f.caller.SetResources(&scope.Resources{Components: map[string]scope.Resource{"store": f.store, "bare": f.bare, "broker": f.broker}})
	return f
}

func (f *fixture) run(t *testing.T, seal *Seal, handler func(*Txn) error) error {
	return f.Run(t.Context(), Work{Caller: f.caller, Seal: seal, SizeLimit: 1 << 20}, handler)
}

func (f *fixture) writeAndPublish(store *scope.Component) func(*Txn) error {
	return func(t *Txn) error {
		return errors.Join(t.Write(store, components.StateOp{Key: "k", Value: []byte("v")}), t.Publish(f.broker, "t", components.Message{}))
	}
}

func (f *fixture) relayLater(t *testing.T) {
	f.system.ahead += 2 * outboxLease
	f.relayDue(t.Context(), f.caller, f.system)
}

func found(t *testing.T, store *scope.Component, key string) bool {
	item, err := store.Impl.(components.StateStore).Get(t.Context(), key)
	if err != nil {
		t.Fatal(err)
	}
	return item.Found
}

func TestTheRelayDeliversWhatABareStoreCommitted(t *testing.T) {
	f := newFixture(t)
	broker := f.broker.Impl.(*flakyBroker)
	broker.down = true
	if err := f.run(t, nil, f.writeAndPublish(f.bare)); err != nil {
		t.Fatal(err)
	}
	f.relayLater(t)
	broker.down = false
	f.relayLater(t)
	f.relayLater(t)
	if broker.published != 1 || !found(t, f.bare, "k") {
		t.Errorf("the event was published %d times", broker.published)
	}
}

func TestAParcelGoesOnFromWhereItStopped(t *testing.T) {
	f := newFixture(t)
	broker := f.broker.Impl.(*flakyBroker)
	broker.failEvery = 3
	err := f.run(t, nil, func(txn *Txn) (err error) {
		for range 7 {
			err = errors.Join(err, f.writeAndPublish(f.bare)(txn))
		}
		return err
	})
	for range 5 {
		f.relayLater(t)
	}
	if err != nil || broker.published != 7 {
		t.Errorf("7 events were published %d times: %v", broker.published, err)
	}
}

// slottedStore is a bare store that, like Redis Cluster, could have had a backend.
type slottedStore struct{ components.StateStore }

func (slottedStore) Backend() components.Backend { return nil }

func TestABareStoreKnowsWorkWhateverKeysItTouches(t *testing.T) {
	for name, slotted := range map[string]bool{"pluggable": false, "in slots": true} {
		f, runs := newFixture(t), 0
		if slotted {
			f.bare.Impl = slottedStore{f.bare.Impl.(components.StateStore)}
		}
		for _, key := range []string{"first", "second"} {
			err := f.run(t, &Seal{Once: components.Mark{Key: "event", TTL: time.Hour}}, func(txn *Txn) error {
				runs++
				return txn.Write(f.bare, components.StateOp{Key: key})
			})
			if err != nil {
				t.Fatal(err)
			}
		}
		if runs != 1 || !found(t, f.bare, "first") || found(t, f.bare, "second") {
			t.Errorf("%s: the handler ran %d times", name, runs)
		}
	}
}

func TestTheMarkIsKeptWhereItOutlastsACrash(t *testing.T) {
	f := newFixture(t)
	disk, err := embedded.Open(t.TempDir(), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer disk.Close()
	durable := &scope.Component{Name: "durable", Owner: f.caller}
	if durable.Impl, err = disk.StateStore(components.Spec{}); err != nil {
		t.Fatal(err)
	}
	err = f.run(t, &Seal{Once: components.Mark{Key: "event", TTL: time.Hour}}, func(txn *Txn) error {
		return errors.Join(txn.Write(f.store, components.StateOp{Key: "cache"}), txn.Write(durable, components.StateOp{Key: "k"}))
	})
	if marked, _ := disk.Marked(t.Context(), "event"); err != nil || !marked || !found(t, f.store, "cache") {
		t.Errorf("marked on disk: %t, %v", marked, err)
	}
}

func TestARerunCanCallAHandlerThatReadsWhatItDoes(t *testing.T) {
	f, runs := newFixture(t), 0
	update := func(txn *Txn, key string) error {
		_, configErr := txn.Get(t.Context(), f.store, "config")
		_, err := txn.Get(t.Context(), f.store, key)
		return errors.Join(configErr, err, txn.Write(f.store, components.StateOp{Key: key}))
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute) // only a deadlock waits that long
	defer cancel()
	err := f.run(t, nil, func(txn *Txn) error {
		err := update(txn, "count")
		if runs++; runs == 1 {
			return errors.Join(err, f.store.Impl.(components.StateStore).Apply(ctx, []components.StateOp{{Key: "count"}}))
		}
		return errors.Join(err, f.Run(ctx, Work{Caller: f.caller, SizeLimit: 1 << 20}, func(inner *Txn) error { return update(inner, "inner") }))
	})
	if err != nil || runs != 2 || !found(t, f.store, "inner") {
		t.Errorf("%d runs: %v", runs, err)
	}
}

func TestAWriteAfterADeleteHasOnlyTheStoresExpiry(t *testing.T) {
	for _, ttl := range []string{"", "60"} {
		f := newFixture(t)
		f.store.Options = components.Options{"ttlInSeconds": ttl}
		store, err := f.system.StateStore(components.Spec{Options: f.store.Options})
		if err != nil {
			t.Fatal(err)
		}
		f.store.Impl = store
		err = errors.Join(store.Apply(t.Context(), []components.StateOp{{Key: "k", TTL: time.Hour}}), f.run(t, nil, func(txn *Txn) error {
			return errors.Join(txn.Write(f.store, components.StateOp{Kind: components.Delete, Key: "k"}), txn.Write(f.store, components.StateOp{Key: "k"}))
		}))
		item, _ := store.Get(t.Context(), "k")
		if err != nil || !item.Found || item.Expires.IsZero() != (ttl == "") || time.Until(item.Expires) > 2*time.Minute {
			t.Errorf("with ttlInSeconds %q the key expires at %v: %v", ttl, item.Expires, err)
		}
	}
}

func TestWorkWhoseReplyWasLostIsKnownToHaveCommitted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		store, seal := f.bare.Impl.(*bareStore), &Seal{Once: components.Mark{Key: "event", TTL: time.Hour}}
		store.holding = true
		if err := f.run(t, seal, func(txn *Txn) error { return txn.Write(f.bare, components.StateOp{Key: "k"}) }); !errors.Is(err, errDown) {
			t.Fatalf("got %v", err)
		}
		before, _ := f.Resume(t.Context(), seal)
		doubted := seal.InDoubt()
		store.holding = false
		applyErr := store.Apply(t.Context(), store.held)
		after, afterErr := f.Resume(t.Context(), seal)
		if err := errors.Join(applyErr, afterErr); err != nil || before || !doubted || !after || seal.InDoubt() {
			t.Errorf("committed before the write arrived: %t, and after: %t, %v", before, after, err)
		}
	})
}

func TestACommitThatArrivesAfterTheRelayGaveUpIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		store := f.bare.Impl.(*bareStore)
		store.holding = true
		if err := f.run(t, nil, f.writeAndPublish(f.bare)); !errors.Is(err, errDown) {
			t.Fatalf("got %v", err)
		}
		store.holding = false
		f.relayLater(t)
		if err := store.Apply(t.Context(), store.held); !errors.Is(err, components.ErrConflict) {
			t.Errorf("the late write gave %v", err)
		}
		if f.broker.Impl.(*flakyBroker).published != 0 || found(t, f.bare, "k") {
			t.Error("half of the transaction took effect")
		}
	})
}

func TestASealThatWasTakenOverFencesItsTransaction(t *testing.T) {
	f := newFixture(t)
	seal := &Seal{Records: []components.RecordOp{{Table: "jobs", Record: components.Record{Key: "j", Revision: "2"}, IfRevision: "1"}}}
	if err := f.run(t, seal, f.writeAndPublish(f.store)); !errors.Is(err, ErrSuperseded) || found(t, f.store, "k") {
		t.Errorf("got %v", err)
	}
}

func TestARefusalOnAStaleReadIsReconsidered(t *testing.T) {
	f := newFixture(t)
	err := f.run(t, nil, func(txn *Txn) error {
		if item, err := txn.Get(t.Context(), f.store, "funds"); item.Found || err != nil {
			return err
		}
		deposit := []components.StateOp{{Key: "funds", Value: []byte("1")}}
		return Refusal{errors.Join(errors.New("no funds"), f.store.Impl.(components.StateStore).Apply(t.Context(), deposit))}
	})
	if err != nil {
		t.Errorf("got %v", err)
	}
}

func TestAHandlerThatAlwaysLosesIsGivenUpOn(t *testing.T) {
	f, runs := newFixture(t), 0
	err := f.run(t, nil, func(txn *Txn) error {
		runs++
		_, err := txn.Get(t.Context(), f.store, "k")
		rival := f.store.Impl.(components.StateStore).Apply(t.Context(), []components.StateOp{{Key: "k"}})
		return errors.Join(err, rival, txn.Write(f.store, components.StateOp{Key: "lost"}))
	})
	if fault.KindOf(err) != errContended || runs != maxRuns || found(t, f.store, "lost") {
		t.Errorf("after %d runs: %v", runs, err)
	}
}

// probedStore is a bare store that tells the test when it is about to be written.
type probedStore struct {
	components.StateStore
	writing func()
}

func (s *probedStore) Apply(ctx context.Context, ops []components.StateOp) error {
	s.writing()
	return s.StateStore.Apply(ctx, ops)
}

func TestAReadThatCannotJoinTheWriteIsLockedMeanwhile(t *testing.T) {
	f, locked := newFixture(t), false
	f.bare.Impl = &probedStore{f.bare.Impl.(components.StateStore), func() { locked = f.locks.locks["read"] != nil }}
	err := f.run(t, nil, func(txn *Txn) error {
		_, err := txn.Get(t.Context(), f.store, "read")
		return errors.Join(err, txn.Write(f.bare, components.StateOp{Key: "written"}))
	})
	if err != nil || !locked {
		t.Errorf("locked: %t, %v", locked, err)
	}
}
