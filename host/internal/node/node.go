// Package node puts a host together: it opens what the options name, gives each
// app a seat, and joins front doors, building blocks and components.
package node

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/berth/berth/host/internal/actors"
	"github.com/berth/berth/host/internal/admin"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/wasmapp"
	"github.com/berth/berth/host/internal/appspec"
	"github.com/berth/berth/host/internal/blocks"
	"github.com/berth/berth/host/internal/cluster"
	"github.com/berth/berth/host/internal/identity"
	"github.com/berth/berth/host/internal/invoke"
	"github.com/berth/berth/host/internal/jobs"
	"github.com/berth/berth/host/internal/peer"
	"github.com/berth/berth/host/internal/pubsub"
	"github.com/berth/berth/host/internal/resiliency"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/host/internal/scheduler"
	"github.com/berth/berth/host/internal/state"
	"github.com/berth/berth/host/internal/telemetry"
	"github.com/berth/berth/host/internal/telemetry/spans"
	"github.com/berth/berth/host/internal/txn"
	"github.com/berth/berth/host/internal/wasmapi"
)

// DefaultAppID is the app that a host's API ports act as, unless it is told another.
const DefaultAppID = "berth"

// DefaultDrain is how long work in progress has to finish when an app or the host stops.
const DefaultDrain = 5 * time.Second

// Options configure a host.
type Options struct {
	DataDir string
	// App is the host's own app. Deployed apps take their resources and configuration from it.
	App appspec.Spec

	// Sidecar makes a host like daprd: it has no deployments, opens DataDir only
	// when it must, and finds other sidecars in RegistryDir.
	Sidecar     bool
	RegistryDir string

	Cluster ClusterOptions

	// AdminAddress is empty for no admin port. AdminToken is made up if empty.
	AdminAddress, AdminToken string
	// StopWhenEmpty asks for a stop once the last attached app has left.
	StopWhenEmpty bool

	// Policies is the gatekeeper's folder, and AuditLog its file of decisions. Either may be empty.
	Policies, AuditLog string

	Drain  time.Duration
	Logger *slog.Logger
	// Profiler serves the apps that ask for profiling.
	Profiler http.Handler
}

// Node is a running host.
type Node struct {
	options Options
	logger  *slog.Logger
	logs    telemetry.LogHub
	spans   *spans.Hub

	system     *system
	catalog    *catalog
	watchers   watchers
	directory  app.Directory
	engine     *sandbox.Engine
	resiliency *resiliency.Engine
	txns       *txn.Coordinator
	blocks     blocks.Set
	wasm       wasmapp.Runtime
	registry   *peer.Registry // nil unless this is a sidecar that is in no cluster

	// These are nil for a host that stands alone.
	cluster      *cluster.Cluster
	certificates identity.Source
	// stopFollowing ends the changes that other hosts make to this one's deployments.
	stopFollowing func()

	self  *seat
	admin admin.Client

	// changing lets one deployment change at a time. It is taken before mu.
	changing sync.Mutex
	mu       sync.Mutex
	seats    []*seat
	attached int
	closing  bool

	stopping  chan struct{}
	stopOnce  sync.Once
	forced    bool
	closeOnce sync.Once
	// cleanup is undone in reverse, after the apps have stopped.
	cleanup []func() error
}

// Start returns a host that is serving. ctx bounds only the start.
func Start(ctx context.Context, options Options) (*Node, error) {
	options.Drain = cmp.Or(options.Drain, DefaultDrain)
	n := &Node{options: options, stopping: make(chan struct{}), stopFollowing: func() {}}
	n.logger = slog.New(n.logs.Handler(options.Logger.Handler()))
	n.spans = spans.NewHub(n.logger, options.AdminAddress != "")
	n.cleanup = append(n.cleanup, n.spans.Close)
	if err := n.start(ctx); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func (n *Node) start(ctx context.Context) (err error) {
	n.system = &system{dir: storeDir(n.options.DataDir), logger: n.logger}
	n.cleanup = append(n.cleanup, n.system.close)
	n.catalog = newCatalog(n.system, n.logger)
	n.cleanup = append(n.cleanup, n.catalog.close)
	if err := n.openStore(ctx); err != nil {
		return err
	}
	if err := n.buildBlocks(); err != nil {
		return err
	}

	if err := n.startPolicies(ctx); err != nil {
		return err
	}

	if err := n.joinCluster(ctx); err != nil {
		return err
	}

	// Every app is in place before a port opens, so that no first call finds one missing.
	if n.self, err = n.newSeat(ctx, n.options.App); err != nil {
		return err
	}
	if !n.options.Sidecar {
		if err := n.restoreDeployments(ctx); err != nil {
			return err
		}
	}
	n.offerApps(ctx)
	n.stopFollowing = n.followDeployments()
	if err := n.serveAdmin(); err != nil {
		return err
	}
	if n.options.StopWhenEmpty {
		time.AfterFunc(firstAttachWait, func() { _ = n.countAttached(0) }) // only arriving can be refused
	}
	return n.self.listen()
}

func (n *Node) buildBlocks() (err error) {
	n.engine = sandbox.New(sandbox.Options{CacheDir: filepath.Join(n.options.DataDir, "cache"), Logger: n.logger})
	n.catalog.engine = n.engine
	n.txns = txn.NewCoordinator(n.system)
	n.blocks.Invoke = &invoke.Service{Apps: &n.directory}
	n.blocks.PubSub = &pubsub.Service{Transactions: n.txns}
	n.blocks.State = &state.Service{Transactions: n.txns, PubSub: n.blocks.PubSub}
	tasks := scheduler.New(n.system, n.txns)
	if n.system.shared != nil {
		tasks.Lease = n.options.Cluster.Lease
	}
	n.blocks.Jobs = &jobs.Service{Scheduler: tasks}
	n.blocks.Actors = &actors.Service{Scheduler: tasks, State: n.blocks.State}
	n.wasm = wasmapp.Runtime{Engine: n.engine, Transactions: n.txns, API: wasmapi.API{Blocks: &n.blocks}}

	if n.options.Sidecar && n.system.shared == nil {
		if n.registry, err = peer.OpenRegistry(cmp.Or(n.options.RegistryDir, peer.DefaultRegistryDir())); err != nil {
			return err
		}
		n.blocks.Invoke.Remote, n.blocks.Actors.Remote = n.registry, n.registry
	}
	return nil
}

func (n *Node) serveAdmin() error {
	if n.options.AdminAddress == "" {
		return nil
	}
	listener, err := net.Listen("tcp", n.options.AdminAddress)
	if err != nil {
		return portError("the admin API", err)
	}
	n.admin = admin.Client{URL: "http://" + reachable(listener.Addr()), Token: cmp.Or(n.options.AdminToken, rand.Text())}
	server := serveHTTP(admin.New(n, n.admin.Token), 0, n.logger, listener)
	n.cleanup = append(n.cleanup, func() error {
		// Replies on their way get a moment. Streams that follow logs never end by themselves.
		ctx, cancel := context.WithTimeout(context.Background(), 100*time.Millisecond)
		defer cancel()
		server.stop(ctx)
		return nil
	})
	if err := makeDataDir(n.options.DataDir); err != nil {
		return err
	}
	withdraw, err := n.admin.Publish(n.options.DataDir)
	if err != nil {
		return err
	}
	// It goes last of all, so that whoever sees it gone knows that the directory is free.
	n.cleanup = slices.Insert(n.cleanup, 0, func() error { withdraw(); return nil })
	return nil
}

// Admin returns a client for the admin port, which is zero if there is none.
func (n *Node) Admin() admin.Client { return n.admin }

// Ports returns the API ports of the host's own app.
func (n *Node) Ports() appspec.Ports { return n.self.ports }

// Logs implements [admin.Host].
func (n *Node) Logs() *telemetry.LogHub { return &n.logs }

// Stopping is closed when the host has been asked, through its API, to stop.
// Whoever started it then calls Close.
func (n *Node) Stopping() <-chan struct{} { return n.stopping }

// Forced reports, once Stopping is closed, whether the stop is not to wait for anything.
func (n *Node) Forced() bool { return n.forced }

func (n *Node) requestStop(force bool) {
	n.stopOnce.Do(func() {
		n.forced = force
		close(n.stopping)
	})
}

// Linger ends deliveries and keeps the API up until ctx ends or the host's own
// app turns unhealthy, for an app that still needs its sidecar while it stops.
func (n *Node) Linger(ctx context.Context) {
	n.self.Quiesce()
	if replica := n.self.currentReplica(); replica != nil {
		_ = replica.Await(ctx, app.Unhealthy) // either end of the wait will do
		return
	}
	<-ctx.Done()
}

// Close drains and stops the host. It may be called more than once.
func (n *Node) Close() (err error) {
	n.closeOnce.Do(func() {
		awaitOtherHosts := n.withdraw()
		n.stopFollowing()
		n.changing.Lock()
		defer n.changing.Unlock()
		n.mu.Lock()
		n.closing = true
		seats := slices.Clone(n.seats)
		n.mu.Unlock()

		each := func(step func(*seat)) {
			var all sync.WaitGroup
			for _, s := range seats {
				all.Go(func() { step(s) })
			}
			all.Wait()
		}
		// Work in progress may call any app, so none leaves until all are quiet.
		each((*seat).Quiesce)
		awaitOtherHosts()
		each((*seat).closePorts)
		each((*seat).Detach)
		for _, undo := range slices.Backward(n.cleanup) {
			err = errors.Join(err, undo())
		}
	})
	return err
}

// draining returns the context that bounds one wait for work in progress.
func (n *Node) draining() (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.Background(), n.options.Drain)
}
