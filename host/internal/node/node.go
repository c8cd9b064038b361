package node

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/berth/berth/host/internal/app/appspec"
	"github.com/berth/berth/host/internal/app/wasmapp"
	"github.com/berth/berth/host/internal/block"
	"github.com/berth/berth/host/internal/cluster"
	"github.com/berth/berth/host/internal/cluster/peer"
	"github.com/berth/berth/host/internal/door/admin"
	"github.com/berth/berth/host/internal/door/wasmapi"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/node/catalog"
	"github.com/berth/berth/host/internal/node/seat"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/observe/telemetry/spans"
	"github.com/berth/berth/host/internal/policy/gatekeeper"
	"github.com/berth/berth/host/internal/policy/resiliency"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/host/internal/scope"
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
	Ingress IngressOptions

	// AdminAddress is empty for no admin port. AdminToken is made up if empty.
	AdminAddress, AdminToken string
	// StopWhenEmpty asks for a stop once the last attached app has left.
	StopWhenEmpty bool

	// Policies is the gatekeeper's folder, and AuditLog its file of decisions. Either may be empty.
	Policies, AuditLog string

	// MemoryBudget bounds all wasm instances together, in bytes. Zero is the sandbox's default.
	MemoryBudget int64

	Drain  time.Duration
	Logger *slog.Logger
	// Profiler serves the apps that ask for profiling.
	Profiler http.Handler
}

// Node is a running host.
type Node struct {
	seat.Table

	options Options
	logger  *slog.Logger
	logs    telemetry.LogHub
	system  *catalog.System
	shared  cluster.Store // nil for a host that stands alone
	admin   admin.Client

	stopping, forced               chan struct{}
	stopOnce, forceOnce, closeOnce sync.Once
	// closeIngress is nil without one. It comes first, so that the public's calls can finish.
	closeIngress func()
	// cleanup is undone in reverse, after the apps have stopped.
	cleanup []func() error
}

// Start returns a host that is serving. ctx bounds only the start.
func Start(ctx context.Context, options Options) (*Node, error) {
	options.Drain = cmp.Or(options.Drain, DefaultDrain)
	n := &Node{options: options, stopping: make(chan struct{}), forced: make(chan struct{})}
	n.logger = slog.New(telemetry.Throttle(n.logs.Handler(options.Logger.Handler())))
	n.system = catalog.NewSystem(options.DataDir, n.logger)
	dataDir, err := filepath.Abs(options.DataDir)
	if err != nil {
		return nil, err
	}
	n.Host = seat.Host{
		App: options.App, DataDir: dataDir, Sidecar: options.Sidecar, StopWhenEmpty: options.StopWhenEmpty, RequestStop: n.requestStop,
		Drain: options.Drain, Profiler: options.Profiler,
		Logger: n.logger, Spans: spans.NewHub(n.logger, options.AdminAddress != ""), System: n.system,
	}
	n.cleanup = append(n.cleanup, n.Host.Spans.Close, n.system.Close)
	if err := n.start(ctx); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func (n *Node) start(ctx context.Context) error {
	serveIngress, err := n.openIngress()
	if err != nil {
		return err
	}
	// Every app is in place before a port opens, so that no first call finds one missing.
	for _, step := range []func(context.Context) error{n.openStore, n.buildBlocks, n.joinCluster, n.SeatApps} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	if err := n.serveAdmin(); err != nil {
		return err
	}
	if err := n.Listen(); err != nil {
		return err
	}
	serveIngress()
	return nil
}

func (n *Node) buildBlocks(ctx context.Context) (err error) {
	host := &n.Host
	engine := sandbox.New(sandbox.Options{CacheDir: filepath.Join(n.options.DataDir, "cache"), MemoryBudget: n.options.MemoryBudget, Logger: n.logger})
	policies := resiliency.NewEngine(resiliency.Options{Sandbox: engine, Logger: n.logger, Observe: n.ObserveResiliency})
	host.Catalog = catalog.New(n.system, engine, policies, n.logger)
	n.cleanup = append(n.cleanup, host.Catalog.Close)

	txns := txn.NewCoordinator(n.system)
	tasks := scheduler.New(n.system, txns)
	if n.shared != nil {
		tasks.Lease = n.options.Cluster.Lease
	}
	host.Blocks = block.NewSet(txns, tasks)
	host.Wasm = wasmapp.Runtime{Engine: engine, Transactions: txns, API: wasmapi.API{Blocks: host.Blocks}}

	if n.options.Sidecar && n.shared == nil {
		if host.Registry, err = peer.OpenRegistry(cmp.Or(n.options.RegistryDir, peer.DefaultRegistryDir())); err != nil {
			return err
		}
		host.Blocks.Invoke.Remote, host.Blocks.Actors.Remote = host.Registry, host.Registry
	}

	host.Blocks.Gatekeeper, err = gatekeeper.Start(ctx, gatekeeper.Options{
		Sandbox: engine, Logger: n.logger, Metrics: n.MetricsOf,
		System: n.system, Namespace: cmp.Or(n.options.App.Namespace, scope.DefaultNamespace),
		Folder: n.options.Policies, AuditLog: n.options.AuditLog,
	})
	if err == nil {
		n.cleanup = append(n.cleanup, host.Blocks.Gatekeeper.Close)
	}
	return err
}

// Logs implements [admin.Host].
func (n *Node) Logs() *telemetry.LogHub { return &n.logs }

// Spans implements [admin.Host].
func (n *Node) Spans() *spans.Hub { return n.Host.Spans }

// Stopping is closed when the host has been asked, through its API, to stop.
// Whoever started it then calls Close.
func (n *Node) Stopping() <-chan struct{} { return n.stopping }

// Forced is closed when the host has been asked for a stop that waits for nothing.
func (n *Node) Forced() <-chan struct{} { return n.forced }

func (n *Node) requestStop(force bool) {
	if force {
		n.forceOnce.Do(func() { close(n.forced) })
	}
	n.stopOnce.Do(func() { close(n.stopping) })
}

// Close drains and stops the host. It may be called more than once.
func (n *Node) Close() (err error) {
	n.closeOnce.Do(func() {
		if n.closeIngress != nil {
			n.closeIngress()
		}
		n.Table.Close()
		for _, undo := range slices.Backward(n.cleanup) {
			err = errors.Join(err, undo())
		}
	})
	return err
}
