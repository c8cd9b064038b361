package seat

import (
	"context"
	"slices"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/cluster"
	"github.com/berth/berth/host/internal/cluster/identity"
)

// OfferedApps lists the apps that take calls here. One is ready if any of its replicas is.
func (t *Table) OfferedApps() []cluster.App {
	apps, types := []cluster.App{}, t.Host.Blocks.Actors.HostedTypes()
	for _, s := range t.allSeats() {
		replica := s.currentReplica()
		if replica == nil && !s.streamsActors.Load() {
			continue
		}
		ready := s.ready.Load() && (replica == nil || replica.Health() == app.Healthy)
		if last := len(apps) - 1; last >= 0 && apps[last].ID == s.spec.ID && apps[last].Namespace == s.scope.Namespace {
			apps[last].Ready = apps[last].Ready || ready
			apps[last].Expose = slices.Compact(slices.Sorted(slices.Values(append(apps[last].Expose, s.exposed()...))))
			continue
		}
		apps = append(apps, cluster.App{
			ID: s.spec.ID, Namespace: s.scope.Namespace, TrustDomain: identity.NameOf(s.scope).TrustDomain,
			Ready: ready, ActorTypes: types[s.scope.Identity], Expose: s.exposed(),
		})
	}
	return apps
}

// appsChanged tells the ingress at once, and other hosts shortly.
func (t *Table) appsChanged() {
	t.changes.Add(1)
	if t.Host.Cluster != nil {
		t.Host.Cluster.Changed()
	}
}

// offerApps returns once other hosts can find this one's apps, or will be told at its next renewal.
func (t *Table) offerApps(ctx context.Context) {
	if t.Host.Cluster != nil {
		_ = t.Host.Cluster.Publish(ctx)
	}
}

// checkCertificate only warns, since a Workload API may yet come to have the app's.
func (s *seat) checkCertificate() {
	if source := s.table.Host.Certificates; source != nil {
		if _, err := source.Certificate(identity.NameOf(s.scope)); err != nil {
			s.scope.Logger.Warn("the app can neither call other hosts nor be called from them", "error", err)
		}
	}
}

// withdraw has other hosts send their calls elsewhere, and returns the wait for them to notice.
func (t *Table) withdraw() (await func()) {
	if t.Host.Cluster == nil {
		return func() {}
	}
	noticed := t.Host.Cluster.Withdraw()
	return func() { <-noticed }
}
