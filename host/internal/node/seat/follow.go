package seat

import (
	"context"
	"sync"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app/deploy"
	"github.com/berth/berth/host/internal/app/wasmapp"
)

// retryFailedEvery is how often the apps that could not be started are tried again.
const retryFailedEvery = 5 * time.Second

// followDeployments applies what is deployed through other hosts, and tries again what has failed, until stop is called.
func (t *Table) followDeployments() (stop func()) {
	store, err := t.deployments()
	if err != nil || t.Host.Cluster == nil && len(t.currentFailures()) == 0 {
		return func() {} // a sidecar has none
	}
	every := retryFailedEvery
	if t.Host.Cluster != nil {
		every = t.Host.Cluster.Beat()
	}
	ctx, cancel := context.WithCancel(context.Background())
	var following sync.WaitGroup
	following.Go(func() {
		applied, tried := "unknown", time.Now()
		for {
			select {
			case <-time.After(every):
			case <-ctx.Done():
				return
			}
			revision, err := store.Revision(components.Patient(ctx))
			retry := len(t.currentFailures()) > 0 && time.Since(tried) >= retryFailedEvery
			// The cluster reports an outage.
			if err == nil && (revision != applied || retry) && t.catchUp(ctx, store) == nil {
				applied, tried = revision, time.Now()
			}
		}
	})
	return func() { cancel(); following.Wait() }
}

// catchUp makes the host's deployed apps those that are stored. One that fails holds back no other.
func (t *Table) catchUp(ctx context.Context, store deploy.Store) error {
	t.changing.Lock()
	defer t.changing.Unlock()
	stored, err := store.List(ctx)
	if err != nil {
		return err
	}
	running := map[string]*seat{}
	for _, s := range t.allSeats() {
		if s.deployment.Load() != nil {
			running[s.spec.ID] = s
		}
	}
	failures := map[string]error{}
	for _, d := range stored {
		s := running[d.AppID]
		delete(running, d.AppID)
		if failure := t.adopt(ctx, store, d, s); failure != nil {
			failures[d.AppID] = failure
		}
	}
	for _, removed := range running {
		removed.undeploy(ctx, store)
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	t.setFailures(failures)
	return nil
}

// adopt runs a stored deployment. s is the seat of an earlier version, or nil.
func (t *Table) adopt(ctx context.Context, store deploy.Store, d deploy.Deployment, s *seat) error {
	switch taken := t.find(d.AppID); {
	case s == nil && taken != nil && taken.currentReplica() != nil:
		return nil // the host was told what to run under this id
	case d.Unreadable != nil:
		return d.Unreadable
	case s != nil && s.deployment.Load().Revision == d.Revision:
		return nil
	case s == nil || !s.currentReplica().App.(*wasmapp.App).Module().Stats().Loaded:
		return t.restore(ctx, store, d)
	}
	// An app that is in use goes on with its old version while the new one compiles.
	version, _ := d.Version(d.Current)
	module, err := t.Host.Wasm.Load(ctx, s.scope, storedSource(store, d.AppID, version))
	if err != nil {
		return err
	}
	s.install(module, &d)
	s.scope.Logger.Info("deployed", "version", d.Current)
	return nil
}
