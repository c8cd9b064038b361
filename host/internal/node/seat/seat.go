package seat

import (
	"cmp"
	"context"
	"math"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/appspec"
	"github.com/berth/berth/host/internal/app/deploy"
	"github.com/berth/berth/host/internal/block"
	"github.com/berth/berth/host/internal/block/pubsub"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/door/httpapi"
	"github.com/berth/berth/host/internal/door/ingress"
	"github.com/berth/berth/host/internal/node/catalog"
	"github.com/berth/berth/host/internal/node/listen"
	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// defaultMaxBody is Dapr's.
const defaultMaxBody = 4 << 20

// seat is one app's place on a host: its scope, its API, and the app itself if it takes calls.
type seat struct {
	table   *Table
	spec    appspec.Spec
	started time.Time
	scope   *scope.Scope
	sidecar *block.Sidecar
	// api is built on first use, since most deployed apps never need one.
	api func() http.Handler

	ports   appspec.Ports // for listen; others read opened
	opened  atomic.Pointer[appspec.Ports]
	servers []listen.Server
	inbound []listen.Server // those that bring calls to the app
	streams []listen.Server // those that end streaming subscriptions
	// ready says that the app takes calls. The sidecar is healthy from when it has begun until it is leaving.
	ready, begun, leaving atomic.Bool
	// actorsKnown says that the app has named its actor types, and streamsActors that it hosts some over a stream.
	actorsKnown, streamsActors atomic.Bool
	// wanted holds the subscriptions of the app and its files.
	wanted atomic.Pointer[[]pubsub.Subscription]
	// callbacks are kept from the public. A process's are all there only once subscriptionsKnown is set.
	callbacks          atomic.Pointer[ingress.Callbacks]
	subscriptionsKnown atomic.Bool

	// ctx ends when the seat is detached. background holds the goroutines that run until then.
	ctx        context.Context
	cancel     context.CancelFunc
	background sync.WaitGroup
	unwatch    []func()
	stopped    chan struct{}
	left       func() // called once the seat has gone

	quiesceOnce, portsOnce, detachOnce, stopOnce sync.Once

	// mu orders changes to the resources and the app. Calls never take it.
	mu           sync.Mutex
	loaded       *catalog.Loaded
	configured   *config.Configuration // the files as they last loaded
	occupant     atomic.Pointer[occupant]
	deployment   atomic.Pointer[deploy.Deployment]
	actorStreams []*actorStream
	unused       int // the subscriptions that others displace, as last warned of
	// unsubscribed is set once the app gets no more events, and quiet once it gets nothing more.
	unsubscribed, quiet bool
}

// newSeat opens an app's resources and starts it. Its ports wait for listen.
func (t *Table) newSeat(ctx context.Context, spec appspec.Spec) (*seat, error) {
	configuration, err := config.LoadConfiguration(spec.ConfigFiles, spec.Getenv)
	if err != nil {
		return nil, err
	}
	return t.newSeatWith(ctx, spec, configuration)
}

// newSeatWith is newSeat with a configuration that has been read, and is the seat's to change.
func (t *Table) newSeatWith(ctx context.Context, spec appspec.Spec, configuration *config.Configuration) (_ *seat, err error) {
	identity := scope.Identity{AppID: spec.ID, Namespace: cmp.Or(spec.Namespace, scope.DefaultNamespace)}
	if err := identity.Check(); err != nil {
		return nil, fault.Malformed.Wrap(err)
	}
	if err := t.checkExposures(ctx, identity, spec.Expose()); err != nil {
		return nil, err
	}
	s := &seat{table: t, spec: spec, started: time.Now(), configured: configuration, loaded: new(catalog.Loaded), stopped: make(chan struct{}), left: func() {}}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.scope = &scope.Scope{
		Identity: identity, Namespaced: spec.Namespace != "", Config: configuration,
		Logger: t.Host.Logger.With(telemetry.AppKey, spec.ID), Metrics: metrics.New(spec.ID, spec.Namespace), Tracer: new(telemetry.Tracer),
	}
	s.scope.Warn(configuration.Warnings)
	s.checkCertificate()
	adopt, err := s.prepare(*configuration)
	if err != nil {
		s.cancel()
		return nil, err
	}
	adopt()
	s.sidecar = &block.Sidecar{
		Set: t.Host.Blocks, Caller: s.scope, Token: spec.Getenv("DAPR_API_TOKEN"),
		MaxBody: cmp.Or(spec.MaxBody, defaultMaxBody), Ready: s.checkReady, Shutdown: s.requestStop, Replica: s.currentReplica,
		ActorRuntime: s.actorRuntime, HostActors: s.hostActorStream, Subscriptions: func() []pubsub.Subscription { return *s.wanted.Load() },
	}
	if spec.MaxBody < 0 {
		s.sidecar.MaxBody = math.MaxInt64 - 1
	}
	s.api = sync.OnceValue(func() http.Handler { return httpapi.New(s.sidecar) })

	if err := s.start(ctx); err != nil {
		s.Detach()
		return nil, err
	}
	return s, nil
}

func (s *seat) start(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.watch()
	loaded, err := s.table.Host.Catalog.Load(ctx, s.spec, s.scope, s.scope.Current(), s.loaded)
	if err != nil {
		return err
	}
	s.loaded = loaded
	s.scope.SetResources(&loaded.Resources)
	s.syncSubscriptions()
	s.background.Go(func() { s.table.Host.Wasm.Transactions.Relay(s.ctx, s.scope) })

	switch {
	case s.spec.Process != nil:
		err = s.startProcess(*s.spec.Process)
	case s.spec.Wasm != nil:
		err = s.startWasmFile(ctx, *s.spec.Wasm)
	default:
		s.ready.Store(true)
		s.begun.Store(true)
	}
	if err != nil {
		return err
	}
	return s.table.add(s)
}

func (s *seat) currentReplica() *app.Replica {
	if o := s.occupant.Load(); o != nil {
		return o.replica
	}
	return nil
}

func (s *seat) checkReady() error {
	if s.leaving.Load() {
		return block.ErrNotReady.Errorf("dapr is not ready: it is stopping")
	}
	if !s.begun.Load() {
		return block.ErrNotReady.Errorf("dapr is not ready: the app has not opened its port, or not answered there, yet")
	}
	return nil
}

func (s *seat) requestStop(force bool) {
	if s == s.table.self {
		s.table.Host.RequestStop(force)
	}
	s.stopOnce.Do(func() { close(s.stopped) })
}

// Ports implements admin.Attachment.
func (s *seat) Ports() appspec.Ports { return *cmp.Or(s.opened.Load(), new(appspec.Ports)) }

// Stopped implements admin.Attachment.
func (s *seat) Stopped() <-chan struct{} { return s.stopped }

// Quiesce implements admin.Attachment.
func (s *seat) Quiesce() {
	s.quiesceOnce.Do(func() {
		s.leaving.Store(true)
		ctx, cancel := s.table.draining()
		defer cancel()
		s.mu.Lock()
		defer s.mu.Unlock()
		s.quiet = true
		s.sidecar.Watches.Close()
		s.ready.Store(false)
		s.table.appsChanged()
		var all sync.WaitGroup
		all.Go(func() { listen.StopAll(ctx, slices.Concat(s.inbound, s.streams)) })
		all.Go(func() { s.endActorStreams(ctx) })
		if o := s.occupant.Load(); o != nil {
			o.quiesce(ctx)
		}
		all.Wait()
	})
}

// unsubscribe ends the app's events, and leaves it all else. Those in progress have until ctx ends.
func (s *seat) unsubscribe(ctx context.Context) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unsubscribed = true
	s.ready.Store(false)
	s.table.appsChanged()
	var all sync.WaitGroup
	all.Go(func() { listen.StopAll(ctx, s.streams) })
	if o := s.occupant.Load(); o != nil {
		o.replica.Retire()
		all.Go(o.inputs.Stop)
		o.subscriber.Stop(ctx)
	}
	all.Wait()
}

func (s *seat) closePorts() {
	s.portsOnce.Do(func() {
		ctx, cancel := s.table.draining()
		defer cancel()
		listen.StopAll(ctx, s.servers)
	})
}

// Detach implements admin.Attachment.
func (s *seat) Detach() {
	s.detachOnce.Do(func() {
		s.Quiesce()
		for _, stop := range s.unwatch {
			stop()
		}
		s.closePorts()
		s.table.remove(s)
		s.vacate()
		s.cancel()
		s.background.Wait()
		s.loaded.ReleaseExcept(new(catalog.Loaded))
		s.left()
	})
}
