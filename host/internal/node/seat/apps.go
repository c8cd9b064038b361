package seat

import (
	"context"
	"net/http"
	"os"
	"time"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/appspec"
	"github.com/berth/berth/host/internal/app/wasmapp"
	"github.com/berth/berth/host/internal/block"
	"github.com/berth/berth/host/internal/door/admin"
	"github.com/berth/berth/host/internal/wire/fault"
)

// firstAttachWait is how long a host that stops when empty waits for its first app.
const firstAttachWait = 30 * time.Second

// Sidecar implements [admin.Host].
func (t *Table) Sidecar(appID string) (*block.Sidecar, http.Handler, error) {
	s := t.self
	if appID != admin.Self {
		if s = t.find(appID); s == nil {
			return nil, nil, fault.NotFound.Errorf("there is no app %s on this host", appID)
		}
	}
	return s.sidecar, s.api(), nil
}

// Sidecars implements [admin.Host].
func (t *Table) Sidecars() []*block.Sidecar {
	var sidecars []*block.Sidecar
	for _, s := range t.allSeats() {
		sidecars = append(sidecars, s.sidecar)
	}
	return sidecars
}

// Apps implements [admin.Host]. The host's own seat counts only if an app is in it.
func (t *Table) Apps() []admin.App {
	apps := []admin.App{}
	for _, s := range t.allSeats() {
		if s.currentReplica() != nil || s != t.self && s.spec.Listen != nil {
			apps = append(apps, s.describe())
		}
	}
	return t.withFailures(apps)
}

var healthNames = map[app.Health]string{app.Starting: "starting", app.Healthy: "running", app.Unhealthy: "unhealthy"}

func (s *seat) describe() admin.App {
	described := admin.App{
		ID: s.spec.ID, Namespace: s.scope.Namespace, Kind: "client", Status: "running",
		AppPort: s.sidecar.Connection.Port, HTTPPort: s.Ports().HTTP, GRPCPort: s.Ports().GRPC,
	}
	o := s.occupant.Load()
	if o == nil {
		return described
	}
	described.Kind, described.Status = s.sidecar.Connection.Protocol, healthNames[o.replica.Health()]
	if warnings := o.warnings.Load(); warnings != nil {
		described.Warnings = *warnings
	}
	if wasm, ok := o.replica.App.(*wasmapp.App); ok {
		module := wasm.Module()
		stats := module.Stats()
		described.Kind, described.Manifest, described.Settings = "wasm", &module.Manifest, &module.Settings
		described.Instances, described.Memory = stats.Busy+stats.Idle, stats.Memory
		if !stats.Loaded {
			described.Status = "idle"
		}
	}
	if d := s.deployment.Load(); d != nil {
		described.Version, described.Versions = d.Current, d.Versions
	}
	s.describeExposures(&described)
	return described
}

// Instance implements [admin.Attachment].
func (s *seat) Instance() admin.Instance {
	ports := s.Ports()
	return admin.Instance{
		AppID: s.spec.ID, Namespace: s.scope.Namespace, HTTPPort: ports.HTTP, GRPCPort: ports.GRPC, AppPort: s.sidecar.Connection.Port,
		MetricsEnabled: s.scope.Metrics.On(), Started: s.started, HostPID: os.Getpid(), DataDir: s.table.Host.DataDir,
	}
}

// RequestStop implements [admin.Attachment].
func (s *seat) RequestStop() { s.requestStop(false) }

// Own implements [admin.Host].
func (t *Table) Own() admin.Attachment {
	if t.self.spec.Listen == nil {
		return nil
	}
	return t.self
}

// Attach implements [admin.Host]. Apps with one id are replicas.
func (t *Table) Attach(ctx context.Context, spec appspec.Spec) (admin.Attachment, error) {
	if t.Host.Sidecar {
		return nil, fault.Unsupported.Errorf("%s belongs to a sidecar, which takes no other apps; choose another --data-dir", t.Host.DataDir)
	}
	if err := t.countAttached(+1); err != nil {
		return nil, err
	}
	s, err := t.newSeat(ctx, spec)
	if err != nil {
		_ = t.countAttached(-1) // only arriving can be refused
		return nil, err
	}
	s.left = func() { _ = t.countAttached(-1) }
	if err := s.listen(); err != nil {
		s.Detach()
		return nil, err
	}
	t.offerApps(ctx)
	return s, nil
}

// countAttached decides, in one step, that the last app has left and that no other may come.
func (t *Table) countAttached(change int) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if change > 0 && t.closing {
		return fault.ErrClosing
	}
	if t.attached += change; t.attached == 0 && t.Host.StopWhenEmpty {
		t.closing = true
		t.Host.RequestStop(false)
	}
	return nil
}
