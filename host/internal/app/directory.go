package app

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/berth/berth/host/internal/scope"
)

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
	mu       sync.RWMutex
	replicas map[scope.Identity][]*Replica
	turn     atomic.Uint32
}

// Add makes a replica reachable.
func (d *Directory) Add(r *Replica) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.replicas == nil {
		d.replicas = map[scope.Identity][]*Replica{}
	}
	d.replicas[r.Scope.Identity] = append(d.replicas[r.Scope.Identity], r)
}

// Remove is the reverse of Add.
func (d *Directory) Remove(r *Replica) {
	d.mu.Lock()
	defer d.mu.Unlock()
	id := r.Scope.Identity
	d.replicas[id] = slices.DeleteFunc(d.replicas[id], func(other *Replica) bool { return other == r })
	if len(d.replicas[id]) == 0 {
		delete(d.replicas, id)
	}
}

// Pick returns the app's healthy replicas in turn. If none is healthy it
// returns one that is not, and if there is none at all, nil.
func (d *Directory) Pick(id scope.Identity) *Replica {
	d.mu.RLock()
	defer d.mu.RUnlock()
	replicas := d.replicas[id]
	if len(replicas) == 0 {
		return nil
	}
	if len(replicas) > 1 {
		first := int(d.turn.Add(1) % uint32(len(replicas)))
		for i := range replicas {
			if r := replicas[(first+i)%len(replicas)]; r.Health() == Healthy {
				return r
			}
		}
	}
	return replicas[0]
}
