package redis

import (
	"context"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/berth/berth/components"
)

// followEvery is how often a reader looks whether its stream has a new master. That asks nothing of Redis.
const followEvery = time.Second

// reader is a consumer's own connection. Its reads block, and closing it ends one.
type reader struct {
	*backend
	key string

	mu     sync.Mutex
	client goredis.UniversalClient
	master string // its address, on Redis Cluster
	closed bool
}

func (r *reader) send(ctx context.Context, command *goredis.Cmd) error {
	client, err := r.connection(ctx)
	if err != nil {
		return err
	}
	return client.Process(ctx, once{command})
}

// followMaster ends a read from a master that has been replaced. One whose
// machine has died sends nothing, so the read would wait out its whole timeout.
func (r *reader) followMaster(ctx context.Context) {
	if r.settings.place.cluster {
		every(ctx, followEvery, func() { _, _ = r.connection(ctx) }) // the next read reports an error
	}
}

// connection goes by the pipe's view of a cluster, which every failed command brings up to date.
func (r *reader) connection(ctx context.Context) (goredis.UniversalClient, error) {
	settings, master := r.settings, ""
	if cluster, ok := r.pipe.client.(*goredis.ClusterClient); ok {
		node, err := cluster.MasterForKey(ctx, r.key)
		if err != nil {
			return nil, components.WithFate(components.NotAttempted, err)
		}
		master = node.Options().Addr
		settings.client.Addrs, settings.client.IsClusterMode = []string{master}, false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return nil, errNotSent
	}
	if r.client != nil && r.master != master {
		_ = r.client.Close() // it is of no more use either way
		r.client = nil
	}
	if r.client == nil {
		settings.client.PoolSize, settings.client.MinIdleConns, settings.client.ReadTimeout = 1, 0, blockTime+patience
		r.client, r.master = settings.connect(), master
	}
	return r.client, nil
}

func (r *reader) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed = true; r.client == nil {
		return nil
	}
	return r.client.Close()
}
