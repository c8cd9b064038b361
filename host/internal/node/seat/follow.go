package seat

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/berth/berth/host/internal/app/deploy"
	"github.com/berth/berth/host/internal/app/wasmapp"
)

// followDeployments applies what is deployed through other hosts, until stop is called.
func (t *Table) followDeployments() (stop func()) {
	store, err := t.deployments()
	if t.Host.Cluster == nil || err != nil {
		return func() {} // a sidecar has none
	}
	ctx, cancel := context.WithCancel(context.Background())
	var following sync.WaitGroup
	following.Go(func() {
		var applied, reported string
		for {
			select {
			case <-time.After(t.Host.Cluster.Beat()):
			case <-ctx.Done():
				return
			}
			revision, err := store.Revision(ctx)
			if err != nil || revision == applied {
				continue // the cluster reports an outage
			}
			if err := t.catchUp(ctx, store); err == nil {
				applied, reported = revision, ""
			} else if ctx.Err() == nil && err.Error() != reported {
				t.Host.Logger.Error("a deployment has not reached this host, and will be tried again", "error", err)
				reported = err.Error()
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
	for _, d := range stored {
		s := running[d.AppID]
		delete(running, d.AppID)
		if failure := t.adopt(ctx, store, d, s); failure != nil {
			err = errors.Join(err, fmt.Errorf("app %s: %w", d.AppID, failure))
		}
	}
	for _, removed := range running {
		removed.undeploy(ctx)
	}
	return err
}

// adopt runs a stored deployment. s is the seat of an earlier version, or nil.
func (t *Table) adopt(ctx context.Context, store deploy.Store, d deploy.Deployment, s *seat) error {
	if s == nil {
		if taken := t.find(d.AppID); taken != nil && taken.currentReplica() != nil {
			return nil // the host was told what to run under this id
		}
		return t.restore(ctx, store, d)
	}
	if s.deployment.Load().Revision == d.Revision {
		return nil
	}
	if !s.currentReplica().App.(*wasmapp.App).Module().Stats().Loaded {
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
