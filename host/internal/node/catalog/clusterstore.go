package catalog

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strings"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/redis"
	"github.com/berth/berth/host/internal/cluster"
	"github.com/berth/berth/internal/postgres"
)

// Share makes the host's store that of the cluster at a URL. It stays open until the system closes.
func (s *System) Share(ctx context.Context, url string, lease time.Duration) (store cluster.Store, err error) {
	switch {
	case postgres.IsURL(url):
		store, err = s.postgres.Site(ctx, url, lease)
	case strings.HasPrefix(url, "redis"):
		store, err = openRedisStore(ctx, s.redis, url, lease)
	default:
		err = errors.New("the URL must start with redis://, rediss:// or postgres://")
	}
	if err != nil {
		return nil, fmt.Errorf("--cluster: %w", err)
	}
	s.shared = store
	return store, nil
}

// redisStore is a cluster's store in Redis.
type redisStore struct {
	backend components.Backend
	pool    *redis.Pool
	options components.Options
}

func openRedisStore(ctx context.Context, pool *redis.Pool, url string, lease time.Duration) (*redisStore, error) {
	given, err := redis.ParseURL(url)
	if err != nil {
		return nil, err
	}
	// A dead host's events are taken over on the same scale of time as the rest of its work.
	for name, value := range map[string]time.Duration{"processingTimeout": 2 * lease, "redeliverInterval": lease / 2} {
		if given.Get(name) == "" {
			given[name] = value.String()
		}
	}
	backend, err := pool.Backend(ctx, components.Spec{Options: given})
	return &redisStore{backend, pool, given}, err
}

func (s *redisStore) Shared() components.Backend { return s.backend }

func (s *redisStore) Risks(ctx context.Context) ([]string, error) {
	risks, err := s.pool.Risks(ctx, components.Spec{Options: s.options})
	if err != nil {
		return risks, fmt.Errorf("the settings of Redis could not be checked; it needs an append-only file, and no eviction: %w", err)
	}
	return risks, nil
}

func (s *redisStore) StateStore(ctx context.Context, spec components.Spec) (components.StateStore, error) {
	spec = s.spec("state", spec)
	spec.Options["keyIndex"] = "true"
	return s.pool.StateStore(ctx, spec)
}

func (s *redisStore) Broker(ctx context.Context, spec components.Spec) (components.Broker, error) {
	return s.pool.Broker(ctx, s.spec("pubsub", spec))
}

func (s *redisStore) LockStore(ctx context.Context, spec components.Spec) (components.LockStore, error) {
	return s.pool.LockStore(ctx, s.spec("lock", spec))
}

func (s *redisStore) spec(kind string, spec components.Spec) components.Spec {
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
