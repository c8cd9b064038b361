package txn

import (
	"context"
	"errors"
	"log/slog"
	"testing"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/embedded"
	"github.com/berth/berth/components/memory"
	"github.com/berth/berth/host/internal/scope"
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

// bareStore has no backend. While holding, it fails one Apply and keeps it for later.
type bareStore struct {
	components.StateStore
	holding bool
	held    []components.StateOp
}

func (s *bareStore) Apply(ctx context.Context, ops []components.StateOp) error {
	if s.holding {
		s.holding, s.held = false, ops
		return errDown
	}
	return s.StateStore.Apply(ctx, ops)
}

// flakyBroker has no backend either.
type flakyBroker struct {
	components.Broker
	down      bool
	published int
}

func (b *flakyBroker) Publish(context.Context, string, []components.Message) error {
	if b.down {
		return errDown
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

func TestACommitThatArrivesAfterTheRelayGaveUpIsRefused(t *testing.T) {
	f := newFixture(t)
	store := f.bare.Impl.(*bareStore)
	store.holding = true
	if err := f.run(t, nil, f.writeAndPublish(f.bare)); !errors.Is(err, errDown) {
		t.Fatalf("got %v", err)
	}
	f.relayLater(t)
	if err := store.Apply(t.Context(), store.held); !errors.Is(err, components.ErrConflict) {
		t.Errorf("the late write gave %v", err)
	}
	if f.broker.Impl.(*flakyBroker).published != 0 || found(t, f.bare, "k") {
		t.Error("half of the transaction took effect")
	}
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
