package txn

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/redis"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/internal/testenv"
)

// distant is a real Redis whose commits take a while, and of which every few meet a fault.
type distant struct {
	components.Backend
	commits, largest atomic.Int32
	faults           bool
}

func (d *distant) Commit(ctx context.Context, batch *components.Batch) error {
	real := *batch
	real.State = nil
	for _, write := range batch.State {
		real.State = append(real.State, components.StateWrite{Store: write.Store.(*distantStore).StateStore, Ops: write.Ops})
		d.largest.Store(max(d.largest.Load(), int32(len(write.Ops))))
	}
	time.Sleep(2 * time.Millisecond)
	switch n := d.commits.Add(1); {
	case d.faults && n%7 == 0:
		return errors.New("lost before it acts")
	case d.faults && n%5 == 0:
		_ = d.Backend.Commit(ctx, &real)
		return errors.New("lost after it acts")
	}
	return d.Backend.Commit(ctx, &real)
}

type distantStore struct {
	components.StateStore
	components.Foreseer
	in *distant
}

func (s *distantStore) Backend() components.Backend { return s.in }

type distantSystem struct{ in *distant }

func (s distantSystem) Backend() (components.Backend, error) { return s.in, nil }
func (s distantSystem) Opened() components.Backend           { return s.in }

// Each run writes its own name and the next number. No number may be given out twice or left out,
// and no run that has not committed may be heard of outside its transaction.
func TestHandlersOfOneKeyCommitTogetherAndOnce(t *testing.T) {
	spec := components.Spec{Options: components.Options{"redisHost": testenv.Redis(t).Addr}}
	pool := redis.NewPool(nil)
	defer pool.Close()
	real, err := pool.StateStore(t.Context(), spec)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		hosts  int
		faults bool
	}{{1, false}, {2, false}, {1, true}} {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			const callers, calls = 12, 12
			key, backend := rand.Text(), &distant{Backend: components.BackendOf(real), faults: c.faults}
			caller := &scope.Scope{Logger: slog.New(slog.DiscardHandler)}
			caller.SetResources(new(scope.Resources))
			store := &scope.Component{Name: "store", Owner: caller, Impl: &distantStore{real, real.(components.Foreseer), backend}}
			var hosts []*Coordinator
			for range c.hosts {
				hosts = append(hosts, NewCoordinator(distantSystem{backend}))
			}

			var told sync.Map
			var all sync.WaitGroup
			for i := range callers {
				all.Go(func() {
					for call := range calls {
						// Two callers bring each piece of work, which must count once.
						work := fmt.Sprint(key, i/2, "-", call)
						seal := &Seal{Once: components.Mark{Key: work, TTL: time.Hour}}
						testenv.Eventually(t, "the work is done", func() bool {
							return nil == hosts[i%len(hosts)].Run(t.Context(), Work{Caller: caller, Seal: seal, SizeLimit: 1 << 20}, func(txn *Txn) error {
								item, err := txn.Get(t.Context(), store, key)
								count, _, _ := strings.Cut(string(item.Value), " ")
								n, _ := strconv.Atoi(count)
								if err == nil && item.Found && item.ETag != count {
									t.Errorf("write %s has ETag %q", count, item.ETag)
								}
								if err == nil && call%6 == 5 {
									if err = txn.AwaitReads(t.Context()); err == nil && item.Found {
										told.Store(string(item.Value), true)
									}
								}
								value := []byte(fmt.Sprint(n+1, " ", rand.Text()))
								return errors.Join(err, txn.Write(store, components.StateOp{Key: key, Value: value}), txn.Write(store, components.StateOp{Key: key + string(value)}))
							})
						})
					}
				})
			}
			all.Wait()
			if item, err := real.Get(t.Context(), key); err != nil || item.ETag != strconv.Itoa(callers/2*calls) || !strings.HasPrefix(string(item.Value), item.ETag+" ") {
				t.Fatalf("the key has %q after %s writes (%v)", item.Value, item.ETag, err)
			}
			for value := range told.Range {
				if item, _ := real.Get(t.Context(), key+value.(string)); !item.Found {
					t.Errorf("%s was told of, and never committed", value)
				}
			}
			if backend.largest.Load() <= 2 {
				t.Error("no two handlers committed together")
			}
		})
	}
}

func TestAFailureOnAValueThatDidNotLastIsNotTheHandlers(t *testing.T) {
	for name, fail := range map[string]func(*Txn) error{
		"a trap": func(*Txn) error { return errors.New("trapped") },
		"an outage": func(txn *Txn) error {
			txn.Failed(fault.Outage.On(errors.New("away")))
			return errors.New("passed on")
		},
	} {
		f, lost := newFixture(t), &convoy{sent: make(chan struct{})}
		lost.end(errStale)
		f.convoys.hot = map[slot]foreseen{{f.store.Impl, "key"}: {components.Item{Found: true}, lost}}
		f.convoys.count.Store(1)
		if err := f.run(t, nil, func(txn *Txn) error {
			item, err := txn.Get(t.Context(), f.store, "key")
			if item.Found {
				return fail(txn)
			}
			return err
		}); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}
