package txn

import (
	"context"
	"crypto/rand"
	"errors"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

func (f *fixture) increment(ctx context.Context, txn *Txn, key string) error {
	item, err := txn.Get(ctx, f.store, key)
	count, _ := strconv.Atoi(string(item.Value))
	return errors.Join(err, txn.Write(f.store, components.StateOp{Key: key, Value: []byte(strconv.Itoa(count + 1))}))
}

func TestAHandlerThatWritesANewKeyInEachRunLosesAtMostOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		var callers sync.WaitGroup
		for range 16 {
			callers.Go(func() {
				for range 10 {
					runs := 0
					err := f.run(t, nil, func(txn *Txn) error {
						runs++
						defer time.Sleep(time.Millisecond)
						return errors.Join(f.increment(t.Context(), txn, "count"), txn.Write(f.store, components.StateOp{Key: "item/" + rand.Text()}))
					})
					if err != nil || runs > 2 {
						t.Errorf("%d runs: %v", runs, err)
					}
				}
			})
		}
		callers.Wait()
	})
}

func TestAHandlerThatReadsANewContendedKeyInEachRunGetsThrough(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, runs := newFixture(t), 0
		var rivals sync.WaitGroup
		defer rivals.Wait()
		err := f.run(t, nil, func(txn *Txn) error {
			runs++
			key := "bucket/" + strconv.Itoa(runs)
			err := f.increment(t.Context(), txn, key)
			rivals.Go(func() {
				if err := f.run(t, nil, func(rival *Txn) error { return rival.Write(f.store, components.StateOp{Key: key}) }); err != nil {
					t.Error(err)
				}
			})
			time.Sleep(time.Second)
			return err
		})
		if err != nil || runs != precedenceAfter+1 {
			t.Errorf("%d runs: %v", runs, err)
		}
	})
}

// unsyncedStore shows a value at once to Peek, and to Get only once it is synced.
type unsyncedStore struct {
	components.StateStore
	synced chan struct{}
}

func (s *unsyncedStore) Peek(ctx context.Context, key string) (components.Item, error) {
	return s.StateStore.Get(ctx, key)
}

func (s *unsyncedStore) Get(ctx context.Context, key string) (components.Item, error) {
	<-s.synced
	return s.StateStore.Get(ctx, key)
}

func TestWhatAHandlerHasReadLeavesTheHostOnlyOnceItIsSynced(t *testing.T) {
	for name, then := range map[string]func(*testing.T, *Txn) error{
		"through a call":   func(t *testing.T, txn *Txn) error { return txn.AwaitReads(t.Context()) },
		"in a trap's text": func(*testing.T, *Txn) error { return errors.New("panic: the value") },
	} {
		synctest.Test(t, func(t *testing.T) {
			f, start := newFixture(t), time.Now()
			store := &unsyncedStore{f.store.Impl.(components.StateStore), make(chan struct{})}
			f.store.Impl = store
			time.AfterFunc(time.Second, func() { close(store.synced) })
			_ = f.run(t, nil, func(txn *Txn) error { // only when it returns matters
				_, err := txn.Get(t.Context(), f.store, "k")
				return errors.Join(err, then(t, txn))
			})
			if time.Since(start) < time.Second {
				t.Errorf("a value left %s before it was synced", name)
			}
		})
	}
}

// hungStore never answers.
type hungStore struct{ components.StateStore }

func (hungStore) Get(ctx context.Context, _ string) (components.Item, error) {
	<-ctx.Done()
	return components.Item{}, ctx.Err()
}

func TestAHungStoreDelaysOnlyTheWorkThatMayHaveUsedIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, start := newFixture(t), time.Now()
		f.bare.Impl = hungStore{f.bare.Impl.(components.StateStore)}
		run := func(inherited bool, store *scope.Component) error {
			return f.run(t, &Seal{Once: components.Mark{Key: rand.Text(), TTL: time.Hour}, Inherited: inherited}, func(txn *Txn) error {
				return txn.Write(store, components.StateOp{Key: "k"})
			})
		}
		for range 100 {
			if err := run(false, f.store); err != nil {
				t.Fatal(err)
			}
		}
		if took := time.Since(start); took > markPatience {
			t.Errorf("100 events that never use the store took %s", took)
		}
		for _, err := range []error{run(false, f.bare), run(true, f.store)} {
			if fault.BlameOf(err) != fault.Outage {
				t.Errorf("work whose mark may be in the store did not wait: %v", err)
			}
		}
	})
}

func TestAListingRunsAgainIfAKeyEntersItAndGetsThroughInTheEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, runs, listed := newFixture(t), 0, 0
		var rivals sync.WaitGroup
		defer rivals.Wait()
		list := func(ctx context.Context, r components.Range, limit int) ([]components.Entry, bool, error) {
			return f.store.Impl.(components.Ranger).Range(ctx, r, limit, 1<<20)
		}
		err := f.run(t, nil, func(txn *Txn) error {
			runs++
			entries, _, err := txn.Range(t.Context(), f.store, components.Range{Prefix: "item/"}, 100, list)
			listed = len(entries)
			rivals.Go(func() {
				if err := f.run(t, nil, func(rival *Txn) error { return rival.Write(f.store, components.StateOp{Key: "item/" + rand.Text()}) }); err != nil {
					t.Error(err)
				}
			})
			time.Sleep(time.Second)
			return errors.Join(err, txn.Write(f.store, components.StateOp{Key: "count"}))
		})
		if err != nil || runs != precedenceAfter+1 || listed != precedenceAfter {
			t.Errorf("%d runs, the last of which listed %d keys: %v", runs, listed, err)
		}
	})
}
