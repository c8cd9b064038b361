package simulation

import (
	"context"
	"io"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/embedded"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/block"
	"github.com/berth/berth/host/internal/block/actors"
	"github.com/berth/berth/host/internal/block/pubsub"
	"github.com/berth/berth/host/internal/block/state"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/internal/mounts"
	"github.com/berth/berth/internal/testenv"
)

// topology says which backend holds the state, the topics and the host's own records.
type topology struct {
	name                  string
	state, broker, system string
	local                 bool
	bareState, bareBroker bool
}

var topologies = []topology{
	{name: "embedded", state: "a", broker: "a", system: "a", local: true},
	{name: "one server", state: "a", broker: "a", system: "a"},
	{name: "jobs apart", state: "a", broker: "a", system: "b"},
	{name: "state apart", state: "a", broker: "b", system: "b"},
	{name: "a store with no backend", state: "a", broker: "b", system: "b", bareState: true},
	{name: "a broker with no backend", state: "a", broker: "b", system: "a", bareBroker: true},
}

// world is the backends, and whichever host is running on them.
type world struct {
	topology
	t        *testing.T
	faults   *injector
	sabotage sabotage
	logger   *slog.Logger

	// dir is where each disk has its store. Worlds run side by side, so each has its own.
	dir string
	// postgres is nil unless the backends are schemas in that server.
	postgres *testenv.PostgresServer
	servers  map[string]*server
	host     atomic.Pointer[host]
}

// server is a backend on a disk that can lose power, or one host's connections to PostgreSQL.
type server struct {
	components.Backend
	io.Closer
	disk   *vfs.MemFS
	store  components.StateStore
	broker components.Broker
}

func (w *world) must(err error) {
	if err != nil {
		w.t.Helper()
		w.t.Fatal(err)
	}
}

func (w *world) open(name string, disk *vfs.MemFS) *server {
	if w.postgres != nil {
		return w.connect(name, disk)
	}
	files := vfs.FS(disk)
	if w.sabotage == syncsSkipped {
		files = deafDisk{disk}
	}
	defer mounts.Mount(w.dir, files)()
	db, err := embedded.Open(w.dir, nil)
	w.must(err)
	s := &server{Backend: db, Closer: db, disk: disk}
	s.store, err = db.StateStore(components.Spec{})
	w.must(err)
	s.broker, err = db.Broker(components.Spec{})
	w.must(err)
	return s
}

// host is one life of the process.
type host struct {
	*block.Set
	scope *scope.Scope
	dead  atomic.Bool
	// crashed is sent the disks as a loss of power has left them, or nil if only the process died.
	crashed chan map[string]*vfs.MemFS
	stop    func()
}

type system struct{ backend components.Backend }

func (s system) Backend() (components.Backend, error) { return s.backend, nil }
func (s system) Opened() components.Backend           { return s.backend }

func (w *world) start(random *rand.Rand) *host {
	h := &host{crashed: make(chan map[string]*vfs.MemFS, 1)}
	backends := map[string]*faultyBackend{}
	for name, s := range w.servers {
		backends[name] = &faultyBackend{line{w.faults, name, &h.dead, w.local, w.sabotage}, s.Backend}
	}
	losesPower, unsynced := w.local || random.IntN(2) == 0, rand.New(rand.NewPCG(random.Uint64(), 0))
	w.faults.scheduleCrash(1500, func() {
		h.dead.Store(true)
		var disks map[string]*vfs.MemFS
		if losesPower {
			disks = map[string]*vfs.MemFS{}
			for name, s := range w.servers {
				disks[name] = s.disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50 * unsynced.IntN(2), RNG: unsynced})
			}
		}
		h.crashed <- disks
	})

	h.scope = &scope.Scope{Identity: scope.Identity{AppID: "app", Namespace: "default"}, Config: new(config.Configuration), Logger: w.logger}
	h.scope.SetCurrent(h.scope.Config)
	store, err := state.Bind(&scope.Component{
		Name: "store", Owner: h.scope, Impl: &faultyStore{resident{backends[w.state], w.bareState}, w.servers[w.state].store},
	})
	w.must(err)
	broker, err := pubsub.Bind(&scope.Component{
		Name: "broker", Owner: h.scope, Impl: &faultyBroker{resident{backends[w.broker], w.bareBroker}, w.servers[w.broker].broker},
	})
	w.must(err)
	h.scope.SetResources(&scope.Resources{Components: map[string]scope.Resource{"store": store, "broker": broker}})

	own := system{backends[w.system]}
	txns := txn.NewCoordinator(own)
	h.Set = block.NewSet(txns, scheduler.New(own, txns))
	h.serve(w, &app.Replica{Scope: h.scope, App: &ledger{h, txns}}, txns)
	w.host.Store(h)
	return h
}

// serve brings the app its work, as a seat does.
func (h *host) serve(w *world, replica *app.Replica, txns *txn.Coordinator) {
	ctx, cancel := context.WithCancel(context.Background())
	replica.SetHealth(app.Healthy)
	h.Invoke.Apps.Add(replica)
	var background sync.WaitGroup
	background.Go(func() { txns.Relay(ctx, h.scope) })
	background.Go(func() { h.Jobs.Run(ctx, replica, 0) })
	hosting := actors.Hosting{Service: h.Actors, Replica: replica}
	hosting.Sync(ctx, []app.ActorType{{Name: actorType, Stateless: true, IdleTimeout: time.Minute}})
	subscriber := pubsub.Subscriber{Service: h.PubSub, Replica: replica}
	for _, problem := range subscriber.Sync(ctx, subscriptions, nil) {
		w.must(problem)
	}
	h.stop = func() {
		cancel()
		subscriber.Sync(ctx, nil, nil)
		hosting.Sync(ctx, nil)
		background.Wait()
	}
}

// supervise starts the host again after each crash, until ctx ends.
func (w *world) supervise(ctx context.Context, h *host, random *rand.Rand) {
	for {
		select {
		case disks := <-h.crashed:
			for name := range disks {
				if w.postgres != nil {
					w.must(w.servers[name].Close()) // so that the host's consumers cannot say that they are leaving
				}
			}
			h.stop()
			for name, disk := range disks {
				w.must(w.servers[name].Close())
				w.servers[name] = w.open(name, disk)
			}
			time.Sleep(time.Duration(random.IntN(3000)) * time.Millisecond)
			h = w.start(random)
		case <-ctx.Done():
			if len(h.crashed) == 0 {
				return
			}
		}
	}
}
