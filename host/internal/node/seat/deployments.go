package seat

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"sync/atomic"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/appspec"
	"github.com/berth/berth/host/internal/app/deploy"
	"github.com/berth/berth/host/internal/app/wasmapp"
	"github.com/berth/berth/host/internal/door/admin"
	"github.com/berth/berth/host/internal/wire/fault"
)

var (
	errRefused = fault.Kind{Code: "ERR_MODULE_REFUSED", HTTP: http.StatusBadRequest}
	errRaced   = fault.Kind{Code: "ERR_DEPLOYMENT_CONFLICT", HTTP: http.StatusConflict}
	errTaken   = fault.Kind{Code: "ERR_APP_ID_TAKEN", HTTP: http.StatusConflict}
)

// moduleReadTimeout bounds fetching a stored module for an app that wakes.
const moduleReadTimeout = time.Minute

func (t *Table) deployments() (deploy.Store, error) {
	if t.Host.Sidecar {
		return deploy.Store{}, fault.Unsupported.Errorf("a sidecar takes no deployments; use berth serve")
	}
	backend, err := t.Host.System.Backend()
	return deploy.Store{Backend: backend, Namespace: t.self.scope.Namespace}, err
}

func storedSource(store deploy.Store, appID string, version deploy.Version) wasmapp.Source {
	return wasmapp.Source{Settings: version.Settings, Wasm: func() ([]byte, error) {
		ctx, cancel := context.WithTimeout(context.Background(), moduleReadTimeout)
		defer cancel()
		wasm, err := store.Module(ctx, appID, version.Digest)
		return wasm, fault.Outage.On(err)
	}}
}

// seatToDeploy returns the seat in which a module of that id runs, and whether it had to be made.
func (t *Table) seatToDeploy(ctx context.Context, appID string) (s *seat, made bool, err error) {
	if s = t.find(appID); s != nil {
		if s.spec.Process != nil || s != t.self && s.spec.Listen != nil {
			return nil, false, errTaken.Errorf("app %s is an ordinary app, or belongs to a berth run on this host; stop it, or choose another id", appID)
		}
		return s, false, nil
	}
	own := t.Host.App
	// The last good configuration, since the files may hold an edit that was refused.
	t.self.mu.Lock()
	configuration := *t.self.configured
	t.self.mu.Unlock()
	s, err = t.newSeatWith(ctx, appspec.Spec{
		ID: appID, Namespace: own.Namespace, Dir: own.Dir, Env: own.Env, MaxBody: own.MaxBody, APILogging: own.APILogging, NoMetrics: own.NoMetrics,
		ResourcePaths: own.ResourcePaths, ConfigFiles: own.ConfigFiles, Defaults: true, Embedded: own.Embedded,
	}, &configuration)
	return s, true, err
}

// nextVersion is one that has loaded, with what stores it.
type nextVersion struct {
	module *wasmapp.Module
	store  func() (deploy.Deployment, error)
}

// Deploy is DeployUpload for an app that has no static files.
func (t *Table) Deploy(ctx context.Context, appID string, wasm []byte, settings wasmapp.Settings) (admin.App, error) {
	return t.DeployUpload(ctx, appID, deploy.Upload{Wasm: wasm, Settings: settings})
}

// DeployUpload implements [admin.Host]. Nothing changes unless the module loads and has been stored.
func (t *Table) DeployUpload(ctx context.Context, appID string, upload deploy.Upload) (admin.App, error) {
	version, err := upload.Version()
	if err != nil {
		return admin.App{}, errRefused.Errorf("%w", err)
	}
	// The bytes serve until they are stored, and are then let go.
	var unstored atomic.Pointer[[]byte]
	unstored.Store(new(upload.Wasm))
	defer unstored.Store(nil)
	return t.change(ctx, appID, func(store deploy.Store, d deploy.Deployment, s *seat) (nextVersion, error) {
		source := storedSource(store, appID, version)
		stored := source.Wasm
		source.Wasm = func() ([]byte, error) {
			if wasm := unstored.Load(); wasm != nil {
				return *wasm, nil
			}
			return stored()
		}

		module, err := t.Host.Wasm.Load(ctx, s.scope, source)
		if err != nil {
			return nextVersion{}, errRefused.Errorf("%w", err)
		}
		version.Manifest = module.Manifest
		return nextVersion{module, func() (deploy.Deployment, error) { return store.Add(ctx, d, upload, version) }}, nil
	})
}

// Rollback implements [admin.Host].
func (t *Table) Rollback(ctx context.Context, appID string, number int) (admin.App, error) {
	return t.change(ctx, appID, func(store deploy.Store, d deploy.Deployment, s *seat) (nextVersion, error) {
		version, kept := d.Version(number)
		if number == 0 {
			version, kept = d.Version(d.Current - 1)
		}
		switch {
		case len(d.Versions) == 0:
			return nextVersion{}, fault.NotFound.Errorf("app %s is not deployed", appID)
		case !kept:
			return nextVersion{}, fault.NotFound.Errorf("app %s is at version %d and has versions %d to %d, so there is none to go back to",
				appID, d.Current, d.Versions[0].Number, d.Versions[len(d.Versions)-1].Number)
		}
		module, err := t.Host.Wasm.Load(ctx, s.scope, storedSource(store, appID, version))
		if err != nil {
			return nextVersion{}, errRefused.Errorf("%w", err)
		}
		return nextVersion{module, func() (deploy.Deployment, error) { return store.Choose(ctx, d, version.Number) }}, nil
	})
}

// change stores and installs the version that load returns, or leaves all as it was.
func (t *Table) change(ctx context.Context, appID string, load func(deploy.Store, deploy.Deployment, *seat) (nextVersion, error)) (admin.App, error) {
	t.changing.Lock()
	defer t.changing.Unlock()
	store, err := t.deployments()
	if err != nil {
		return admin.App{}, err
	}
	d, err := store.Get(ctx, appID)
	if err != nil {
		return admin.App{}, err
	}
	if errors.Is(d.Unreadable, deploy.ErrNewer) {
		return admin.App{}, errRefused.Errorf("app %s: %w", appID, d.Unreadable)
	}
	if len(d.Versions) == 0 && len(t.allSeats()) >= deploy.MaxApps {
		return admin.App{}, fault.TooLarge.Errorf("a host runs at most %d apps", deploy.MaxApps)
	}
	s, made, err := t.seatToDeploy(ctx, appID)
	if err != nil {
		return admin.App{}, err
	}
	earlier, _ := d.Version(d.Current)
	var schedule func(context.Context) error
	next, err := load(store, d, s)
	if err == nil {
		schedule, err = s.checkDeclared(ctx, store, d, next.module)
	}
	if err == nil {
		d, err = next.store()
	}
	if errors.Is(err, components.ErrConflict) {
		err = errRaced.Errorf("app %s was changed through another host meanwhile; try again", appID)
	}
	if err != nil {
		if next.module != nil {
			next.module.Close()
		}
		if made {
			s.Detach()
		}
		return admin.App{}, err
	}
	s.install(next.module, &d)
	t.clearFailure(appID)
	t.offerApps(ctx)
	s.scope.Logger.Info("deployed", "version", d.Current)
	if err := schedule(components.Finishing(ctx)); err != nil {
		return admin.App{}, fmt.Errorf("version %d is running, but its jobs are not scheduled; deploy it again: %w", d.Current, err)
	}
	described := s.describe()
	current, _ := d.Version(d.Current)
	described.Lost = current.Lacks(earlier)
	return described, nil
}

// Remove implements [admin.Host]. The app's state stays; its place in topics and the jobs that it declares do not.
func (t *Table) Remove(ctx context.Context, appID string) error {
	t.changing.Lock()
	defer t.changing.Unlock()
	store, err := t.deployments()
	if err != nil {
		return err
	}
	d, err := store.Get(ctx, appID)
	if err != nil {
		return err
	}
	if d.Revision == "" {
		return fault.NotFound.Errorf("app %s is not deployed", appID)
	}
	if s := t.find(appID); s != nil {
		if err := s.dropJobs(ctx, d); err != nil {
			return err
		}
	}
	if err := store.Remove(ctx, d); err != nil {
		return err
	}
	t.clearFailure(appID)
	if s := t.find(appID); s != nil && s.deployment.Load() != nil {
		s.undeploy(ctx, store)
	}
	return nil
}

func (s *seat) undeploy(ctx context.Context, store deploy.Store) {
	// Another host may have deployed the app again by now, and the groups would then be that one's.
	gone := func() bool {
		d, err := store.Get(ctx, s.spec.ID)
		return err == nil && d.Revision == ""
	}
	members := s.table.Host.Blocks.PubSub.Members(s.scope)
	s.vacate()
	for _, member := range members {
		if err := member.Forget(ctx, gone); err != nil {
			s.scope.Logger.Warn("the app's consumer group is still on the broker", "topic", member.Topic, "error", err)
		}
	}
	s.scope.Logger.Info("removed")
	if s != s.table.self && s.spec.Listen == nil {
		s.Detach()
	}
}

// install makes a module the seat's app, or the app's next version.
func (s *seat) install(module *wasmapp.Module, d *deploy.Deployment) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.deployment.Store(d)
	s.runModule(module)
}

// runModule is install for a caller that holds s.mu.
func (s *seat) runModule(module *wasmapp.Module) {
	o := s.occupant.Load()
	if o == nil {
		o = s.occupy(wasmapp.New(module))
	} else {
		o.replica.App.(*wasmapp.App).Swap(module)
	}
	o.replica.SetHealth(app.Healthy)
	s.hostActors(o, module.ActorTypes())
	s.introduce(o, module.Subscriptions())
}

// startWasmFile runs a module without storing it. The caller holds s.mu.
func (s *seat) startWasmFile(ctx context.Context, file appspec.Wasm) error {
	// The file may be rebuilt while the app sleeps, so its bytes are kept.
	wasm, err := os.ReadFile(file.Path)
	if err != nil {
		return err
	}
	module, err := s.table.Host.Wasm.Load(ctx, s.scope, wasmapp.Source{Settings: file.Settings, Wasm: func() ([]byte, error) { return wasm, nil }})
	if err != nil {
		return fmt.Errorf("%s: %w", file.Path, err)
	}
	s.runModule(module)
	return nil
}
