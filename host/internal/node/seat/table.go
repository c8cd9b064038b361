// Package seat gives each app its place on a host: its scope, its ports, and
// the deliveries that the host brings to it.
package seat

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/appspec"
	"github.com/berth/berth/host/internal/app/site"
	"github.com/berth/berth/host/internal/app/wasmapp"
	"github.com/berth/berth/host/internal/block"
	"github.com/berth/berth/host/internal/cluster"
	"github.com/berth/berth/host/internal/cluster/identity"
	"github.com/berth/berth/host/internal/cluster/peer"
	"github.com/berth/berth/host/internal/node/catalog"
	"github.com/berth/berth/host/internal/observe/telemetry/spans"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// Host is what the seats of one host share.
type Host struct {
	// App is the host's own app. Deployed apps take their resources and configuration from it.
	App appspec.Spec
	// DataDir is absolute.
	DataDir string
	// Sidecar is set for a host that takes no deployments.
	Sidecar bool
	// StopWhenEmpty asks for a stop once the last attached app has left.
	StopWhenEmpty bool
	// RequestStop asks whoever started the host to stop it.
	RequestStop func(force bool)
	Drain       time.Duration
	// Profiler serves the apps that ask for profiling.
	Profiler http.Handler

	// IngressURL is empty for a host that has no port for the public.
	IngressURL string

	Logger  *slog.Logger
	Spans   *spans.Hub
	System  scope.System
	Catalog *catalog.Catalog
	Blocks  *block.Set
	Wasm    wasmapp.Runtime

	// Registry is nil unless the host is a sidecar that is in no cluster.
	Registry *peer.Registry
	// Cluster and Certificates are nil for a host that stands alone.
	Cluster      *cluster.Cluster
	Certificates identity.Source
}

// Table holds a host's seats. Its Host is filled in before SeatApps.
type Table struct {
	Host Host

	self     *seat
	watchers watchers
	// stopFollowing ends the changes that other hosts make to this one's deployments.
	stopFollowing func()

	// changes counts those to the apps, after any of which exposures is out of date.
	changes   atomic.Uint64
	exposures atomic.Pointer[exposures]
	sites     site.Cache

	// changing lets one deployment change at a time. It is taken before mu.
	changing sync.Mutex
	mu       sync.Mutex
	seats    []*seat
	attached int
	closing  bool
	// failures holds why each stored app that is not running could not be started.
	failures map[string]error
}

// SeatApps seats the host's own app and the deployed ones. No port opens before [Table.Listen].
func (t *Table) SeatApps(ctx context.Context) (err error) {
	if t.self, err = t.newSeat(ctx, t.Host.App); err != nil {
		return err
	}
	if !t.Host.Sidecar {
		if err := t.restoreDeployments(ctx); err != nil {
			return err
		}
	}
	t.offerApps(ctx)
	t.stopFollowing = t.followDeployments()
	return nil
}

// Listen opens the ports of the host's own app.
func (t *Table) Listen() error {
	if t.Host.StopWhenEmpty {
		time.AfterFunc(firstAttachWait, func() { _ = t.countAttached(0) }) // only arriving can be refused
	}
	return t.self.listen()
}

// Ports returns the API ports of the host's own app.
func (t *Table) Ports() appspec.Ports { return t.self.Ports() }

// Linger ends the events of the host's own app, and keeps all else up until ctx ends or the
// app turns unhealthy. Events in progress have all of that time, and then the time to drain.
func (t *Table) Linger(ctx context.Context) {
	patience, giveUp := context.WithCancel(context.Background())
	t.self.background.Go(func() { t.self.unsubscribe(patience) })
	if replica := t.self.currentReplica(); replica != nil {
		_ = replica.Await(ctx, app.Unhealthy) // either end of the wait will do
	} else {
		<-ctx.Done()
	}
	time.AfterFunc(t.Host.Drain, giveUp)
}

// Close drains and detaches every seat.
func (t *Table) Close() {
	awaitOtherHosts := t.withdraw()
	if t.stopFollowing != nil {
		t.stopFollowing()
	}
	t.changing.Lock()
	defer t.changing.Unlock()
	t.mu.Lock()
	t.closing = true
	seats := slices.Clone(t.seats)
	t.mu.Unlock()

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
}

func (t *Table) add(s *seat) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closing {
		return fault.ErrClosing
	}
	t.seats = append(t.seats, s)
	t.changes.Add(1)
	return nil
}

func (t *Table) remove(s *seat) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.seats = slices.DeleteFunc(t.seats, func(other *seat) bool { return other == s })
	t.changes.Add(1)
}

func (t *Table) allSeats() []*seat {
	t.mu.Lock()
	defer t.mu.Unlock()
	seats := slices.Clone(t.seats)
	slices.SortStableFunc(seats, func(a, b *seat) int {
		return cmp.Or(cmp.Compare(a.spec.ID, b.spec.ID), cmp.Compare(a.scope.Namespace, b.scope.Namespace))
	})
	return seats
}

// find returns the app's first seat, or nil.
func (t *Table) find(appID string) *seat {
	t.mu.Lock()
	defer t.mu.Unlock()
	if at := slices.IndexFunc(t.seats, func(s *seat) bool { return s.spec.ID == appID }); at >= 0 {
		return t.seats[at]
	}
	return nil
}

// draining returns the context that bounds one wait for work in progress.
func (t *Table) draining() (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.Background(), t.Host.Drain)
}
