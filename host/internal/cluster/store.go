package cluster

import (
	"context"
	"fmt"
	"maps"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/redis"
)

// Store is the Redis that a cluster shares. It holds what one host would keep in its data directory.
type Store struct {
	components.Backend
	pool    *redis.Pool
	options components.Options
}

// OpenStore connects to a URL. It stays open until the pool closes.
func OpenStore(ctx context.Context, pool *redis.Pool, url string, lease time.Duration) (*Store, error) {
	given, err := redis.ParseURL(url)
	if err != nil {
		return nil, fmt.Errorf("--cluster: %w", err)
	}
	s := &Store{pool: pool, options: given}
	// A dead host's events are taken over on the same scale of time as the rest of its work.
	for name, value := range map[string]time.Duration{"processingTimeout": 2 * lease, "redeliverInterval": lease / 2} {
		if given.Get(name) == "" {
			given[name] = value.String()
		}
	}
	if s.Backend, err = pool.Backend(ctx, components.Spec{Options: given}); err != nil {
		return nil, fmt.Errorf("--cluster: %w", err)
	}
	return s, nil
}

// Risks names the server's settings under which data can be lost.
func (s *Store) Risks(ctx context.Context) ([]string, error) {
	return s.pool.Risks(ctx, components.Spec{Options: s.options})
}

// StateStore opens a state.berth component.
func (s *Store) StateStore(ctx context.Context, spec components.Spec) (components.StateStore, error) {
	spec = s.spec("state", spec)
	spec.Options["keyIndex"] = "true"
	return s.pool.StateStore(ctx, spec)
}

// Broker opens a pubsub.berth component.
func (s *Store) Broker(ctx context.Context, spec components.Spec) (components.Broker, error) {
	return s.pool.Broker(ctx, s.spec("pubsub", spec))
}

// LockStore opens a lock.berth component.
func (s *Store) LockStore(ctx context.Context, spec components.Spec) (components.LockStore, error) {
	return s.pool.LockStore(ctx, s.spec("lock", spec))
}

// spec takes a component's options for its data, and none that would lead to
// another server. As on one host, components of different names share nothing.
func (s *Store) spec(kind string, spec components.Spec) components.Spec {
	options := maps.Clone(s.options)
	for _, name := range []string{"ttlInSeconds", "retention", "maxBacklog"} {
		if value := spec.Options.Get(name); value != "" {
			options[name] = value
		}
	}
	options["keySpace"] = kind + ":" + spec.Name + ":"
	spec.Options = options
	return spec
}
