package app

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// ErrUnknown means that no host is known to run the app.
var ErrUnknown = fault.Outage.On(errors.New("the app is unknown"))

// Replica is one running copy of an app.
type Replica struct {
	Scope *scope.Scope
	App   App
	// Pipeline is for invocations of a wasm app. The channel to an HTTP app has its own, which sees every call.
	Pipeline Pipeline
	// GRPC says that the app's methods have no verb.
	GRPC bool

	mu      sync.Mutex
	changed chan struct{}
	health  atomic.Int32
	leaving atomic.Bool
}

// Health says whether a replica should be given work.
type Health int32

// A replica is Starting until its port first answers.
const (
	Starting Health = iota
	Healthy
	Unhealthy
)

// Health returns the replica's present health.
func (r *Replica) Health() Health { return Health(r.health.Load()) }

// SetHealth records the replica's health, and wakes those who wait for it.
func (r *Replica) SetHealth(health Health) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.health.Store(int32(health))
	if r.changed != nil {
		close(r.changed)
		r.changed = nil
	}
}

// Retire has calls go to the app's other replicas, if it has any that are healthy.
func (r *Replica) Retire() { r.leaving.Store(true) }

// Retiring reports whether Retire has been called.
func (r *Replica) Retiring() bool { return r.leaving.Load() }

// Await returns once the replica has the given health, or with ctx's error.
func (r *Replica) Await(ctx context.Context, wanted Health) error {
	for {
		r.mu.Lock()
		if r.changed == nil {
			r.changed = make(chan struct{})
		}
		changed, health := r.changed, r.Health()
		r.mu.Unlock()
		if health == wanted {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Directory lists the replicas on this host.
type Directory struct {
	mu   sync.RWMutex
	apps map[scope.Identity]*rota
}

// rota is one app's replicas. With a turn shared among apps, calls that alternate
// between two would always reach the same replica of each.
type rota struct {
	replicas []*Replica
	turn     atomic.Uint32
}

// Add makes a replica reachable.
func (d *Directory) Add(r *Replica) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.apps == nil {
		d.apps = map[scope.Identity]*rota{}
	}
	id := r.Scope.Identity
	if d.apps[id] == nil {
		d.apps[id] = new(rota)
	}
	d.apps[id].replicas = append(d.apps[id].replicas, r)
}

// Remove is the reverse of Add.
func (d *Directory) Remove(r *Replica) {
	d.mu.Lock()
	defer d.mu.Unlock()
	app := d.apps[r.Scope.Identity]
	if app.replicas = slices.DeleteFunc(app.replicas, func(other *Replica) bool { return other == r }); len(app.replicas) == 0 {
		delete(d.apps, r.Scope.Identity)
	}
}

// Pick returns the app's healthy replicas in turn. Failing those it returns
// one that is retiring or not healthy, and if there is none at all, nil.
func (d *Directory) Pick(id scope.Identity) *Replica {
	d.mu.RLock()
	defer d.mu.RUnlock()
	app := d.apps[id]
	if app == nil {
		return nil
	}
	fallback, count := app.replicas[0], len(app.replicas)
	if count > 1 {
		first := int(app.turn.Add(1) % uint32(count))
		for i := range count {
			switch r := app.replicas[(first+i)%count]; {
			case r.Health() != Healthy:
			case r.leaving.Load():
				fallback = r
			default:
				return r
			}
		}
	}
	return fallback
}
