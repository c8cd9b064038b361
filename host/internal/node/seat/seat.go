package seat

import (
	"cmp"
	"context"
	"math"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/appspec"
	"github.com/berth/berth/host/internal/app/deploy"
	"github.com/berth/berth/host/internal/block"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/door/httpapi"
	"github.com/berth/berth/host/internal/node/catalog"
	"github.com/berth/berth/host/internal/node/listen"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// defaultMaxBody is Dapr's.
const defaultMaxBody = 4 << 20

// retireAfter is how long a component that a reload replaced stays open for calls that have it.
const retireAfter = time.Minute

// seat is one app's place on a host: its scope, its API, and the app itself if it takes calls.
type seat struct {
	table   *Table
	spec    appspec.Spec
	scope   *scope.Scope
	sidecar *block.Sidecar
	// api is built on first use, since most deployed apps never need one.
	api func() http.Handler

	ports   appspec.Ports
	servers []listen.Server
	inbound []listen.Server // those that bring calls to the app
	ready   atomic.Bool

	// ctx ends when the seat is detached. background holds the goroutines that run until then.
	ctx        context.Context
	cancel     context.CancelFunc
	background sync.WaitGroup
	unwatch    []func()
	stopped    chan struct{}
	left       func() // called once the seat has gone

	quiesceOnce, portsOnce, detachOnce, stopOnce sync.Once

	// mu orders changes to the resources and the app. Calls never take it.
	mu         sync.Mutex
	loaded     *catalog.Loaded
	configured *config.Configuration // the files as they last loaded
	occupant   atomic.Pointer[occupant]
	deployment atomic.Pointer[deploy.Deployment]
	quiet      bool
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
	s := &seat{table: t, spec: spec, configured: configuration, loaded: new(catalog.Loaded), stopped: make(chan struct{}), left: func() {}}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.scope = &scope.Scope{
		Identity: identity, Namespaced: spec.Namespace != "", Config: configuration,
		Logger: t.Host.Logger.With(telemetry.AppKey, spec.ID),
	}
	s.scope.SetRules(configuration)
	s.scope.Warn(configuration.Warnings)
	s.checkCertificate()
	if err := s.observe(); err != nil {
		s.cancel()
		return nil, err
	}
	if s.scope.Guard, err = t.Host.Blocks.Gatekeeper.Guard(identity.AppID, identity.Namespace, configuration.Gatekeeper); err != nil {
		s.cancel()
		return nil, err
	}
	s.sidecar = &block.Sidecar{
		Set: t.Host.Blocks, Caller: s.scope, Token: spec.Getenv("DAPR_API_TOKEN"),
		MaxBody: cmp.Or(spec.MaxBody, defaultMaxBody), Ready: s.checkReady, Shutdown: s.requestStop,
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
	loaded, err := s.table.Host.Catalog.Load(ctx, s.spec, s.scope, s.loaded)
	if err != nil {
		return err
	}
	s.loaded = loaded
	s.scope.SetResources(&loaded.Resources)
	s.background.Go(func() { s.table.Host.Wasm.Transactions.Relay(s.ctx, s.scope) })

	switch {
	case s.spec.Process != nil:
		err = s.startProcess(*s.spec.Process)
	case s.spec.Wasm != nil:
		err = s.startWasmFile(ctx, *s.spec.Wasm)
	default:
		s.ready.Store(true)
	}
	if err != nil {
		return err
	}
	return s.table.add(s)
}

// watch follows the app's files, unless it is told not to. The caller holds s.mu.
func (s *seat) watch() {
	if !s.scope.Config.Enabled(config.FeatureHotReload) {
		return
	}
	if paths := s.spec.ResourcePaths; len(paths) > 0 {
		s.unwatch = append(s.unwatch, s.table.watchers.add(paths, s.reload))
	}
	if files := s.spec.ConfigFiles; len(files) > 0 {
		s.unwatch = append(s.unwatch, s.table.watchers.add(files, s.reloadConfiguration))
		s.reconfigure() // they were read before the watch began
	}
}

// reload applies a change to the app's resource files, or keeps what it has.
func (s *seat) reload() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.quiet {
		return
	}
	earlier := s.loaded
	next, err := s.table.Host.Catalog.Load(s.ctx, s.spec, s.scope, earlier)
	if err != nil {
		s.scope.Logger.Error("the resources were not reloaded, and the last good ones stay", "error", err)
		return
	}
	s.loaded = next
	s.scope.SetResources(&next.Resources)
	s.syncSubscriptions()
	time.AfterFunc(retireAfter, func() { earlier.ReleaseExcept(next) })
	s.scope.Logger.Info("resources reloaded")
}

func (s *seat) currentReplica() *app.Replica {
	if o := s.occupant.Load(); o != nil {
		return o.replica
	}
	return nil
}

func (s *seat) checkReady() error {
	if !s.ready.Load() {
		return block.ErrNotReady.Errorf("dapr is not ready: the app has not been reached yet, or is stopping")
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
func (s *seat) Ports() appspec.Ports { return s.ports }

// Stopped implements admin.Attachment.
func (s *seat) Stopped() <-chan struct{} { return s.stopped }

// Quiesce implements admin.Attachment.
func (s *seat) Quiesce() {
	s.quiesceOnce.Do(func() {
		ctx, cancel := s.table.draining()
		defer cancel()
		s.mu.Lock()
		defer s.mu.Unlock()
		s.quiet = true
		s.ready.Store(false)
		s.table.appsChanged()
		var all sync.WaitGroup
		all.Go(func() { listen.StopAll(ctx, s.inbound) })
		if o := s.occupant.Load(); o != nil {
			o.quiesce(ctx)
		}
		all.Wait()
	})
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
