package node

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/berth/berth/host/internal/admin"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/wasmapp"
	"github.com/berth/berth/host/internal/appspec"
	"github.com/berth/berth/host/internal/blocks"
	"github.com/berth/berth/host/internal/fault"
)

// firstAttachWait is how long a host that stops when empty waits for its first app.
const firstAttachWait = 30 * time.Second

func (n *Node) allSeats() []*seat {
	n.mu.Lock()
	defer n.mu.Unlock()
	seats := slices.Clone(n.seats)
	slices.SortStableFunc(seats, func(a, b *seat) int {
		return cmp.Or(cmp.Compare(a.spec.ID, b.spec.ID), cmp.Compare(a.scope.Namespace, b.scope.Namespace))
	})
	return seats
}

// find returns the app's first seat, or nil.
func (n *Node) find(appID string) *seat {
	n.mu.Lock()
	defer n.mu.Unlock()
	if at := slices.IndexFunc(n.seats, func(s *seat) bool { return s.spec.ID == appID }); at >= 0 {
		return n.seats[at]
	}
	return nil
}

// Sidecar implements [admin.Host].
func (n *Node) Sidecar(appID string) (*blocks.Sidecar, http.Handler, error) {
	s := n.self
	if appID != admin.Self {
		if s = n.find(appID); s == nil {
			return nil, nil, fault.NotFound.Errorf("there is no app %s on this host", appID)
		}
	}
	return s.sidecar, s.api(), nil
}

// Sidecars implements [admin.Host].
func (n *Node) Sidecars() []*blocks.Sidecar {
	var sidecars []*blocks.Sidecar
	for _, s := range n.allSeats() {
		sidecars = append(sidecars, s.sidecar)
	}
	return sidecars
}

// Apps implements [admin.Host]. The host's own seat counts only if an app is in it.
func (n *Node) Apps() []admin.App {
	apps := []admin.App{}
	for _, s := range n.allSeats() {
		if s.currentReplica() != nil || s != n.self && s.spec.Listen != nil {
			apps = append(apps, s.describe())
		}
	}
	return apps
}

var healthNames = map[app.Health]string{app.Starting: "starting", app.Healthy: "running", app.Unhealthy: "unhealthy"}

func (s *seat) describe() admin.App {
	described := admin.App{
		ID: s.spec.ID, Namespace: s.scope.Namespace, Kind: "client", Status: "running",
		AppPort: s.sidecar.Connection.Port, HTTPPort: s.ports.HTTP, GRPCPort: s.ports.GRPC,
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
	return described
}

// Attach implements [admin.Host]. Apps with one id are replicas.
func (n *Node) Attach(ctx context.Context, spec appspec.Spec) (admin.Attachment, error) {
	if err := n.countAttached(+1); err != nil {
		return nil, err
	}
	s, err := n.newSeat(ctx, spec)
	if err != nil {
		_ = n.countAttached(-1) // only arriving can be refused
		return nil, err
	}
	s.left = func() { _ = n.countAttached(-1) }
	if err := s.listen(); err != nil {
		s.Detach()
		return nil, err
	}
	n.offerApps(ctx)
	return s, nil
}

// countAttached decides, in one step, that the last app has left and that no other may come.
func (n *Node) countAttached(change int) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if change > 0 && n.closing {
		return errClosing
	}
	if n.attached += change; n.attached == 0 && n.options.StopWhenEmpty {
		n.closing = true
		n.requestStop(false)
	}
	return nil
}
