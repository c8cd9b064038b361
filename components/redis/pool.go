// Package redis keeps state, topics and locks in Redis 6.2 or later, with
// Dapr's options and in Dapr's layout.
//
//	pool := redis.NewPool(logger)
//	defer pool.Close()
//	store, err := pool.StateStore(ctx, components.Spec{
//		Options: components.Options{"redisHost": "localhost:6379"},
//	})
//
// A write is only as durable as the server is configured to make it.
package redis

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"

	goredis "github.com/redis/go-redis/v9"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/option"
)

// Pool opens components. Those that name the same server, database and
// credentials share one [components.Backend] and its connections, which are
// tuned by the options of the first.
type Pool struct {
	logger *slog.Logger

	mu       sync.Mutex
	backends map[place]*backend
	users    map[*backend]int
}

var routeClientLog sync.Once

// NewPool returns a pool that has no connections yet. A nil logger discards.
// The first pool also takes over go-redis's log, of which a process has one.
func NewPool(logger *slog.Logger) *Pool {
	logger = option.Logger(logger)
	routeClientLog.Do(func() { goredis.SetLogger(clientLog{logger}) })
	return &Pool{logger: logger, backends: map[place]*backend{}, users: map[*backend]int{}}
}

// Backend returns the backend that the spec's options name. It stays open until the pool closes.
func (p *Pool) Backend(ctx context.Context, spec components.Spec) (components.Backend, error) {
	link, err := p.join(ctx, spec, option.Read(spec))
	if err != nil {
		return nil, err
	}
	if !link.atomic {
		return nil, errors.Join(needsOneSlot("Berth's own records"), link.Close())
	}
	return link.backend, nil
}

// Close closes every connection. Components that are still open fail from then on.
func (p *Pool) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	var err error
	for _, b := range p.backends {
		err = errors.Join(err, b.pipe.close())
	}
	clear(p.backends)
	clear(p.users)
	return err
}

// link is one component's share of a backend.
type link struct {
	*backend
	// space goes before the component's keys. Unlike the prefix, it may differ within a backend.
	space  string
	logger *slog.Logger
	leave  func() error
}

func (l link) Close() error { return l.leave() }

// Backend implements [components.Resident].
func (l link) Backend() components.Backend {
	if !l.atomic {
		return nil
	}
	return l.backend
}

// join finishes reading the options, and connects unless one of them was bad.
func (p *Pool) join(ctx context.Context, spec components.Spec, options *option.Reader) (link, error) {
	logger := option.Logger(spec.Logger)
	settings := readSettings(options)
	replicas := int32(options.Int("waitForReplicas", 0, 0))
	if err := options.Err(); err != nil {
		return link{}, err
	}
	warnOfIgnored(spec.Options, logger)

	p.mu.Lock()
	b := p.backends[settings.place]
	if b == nil {
		b = newBackend(settings)
		p.backends[settings.place] = b
	}
	p.users[b]++
	b.replicas.Store(max(b.replicas.Load(), replicas))
	p.mu.Unlock()

	l := link{b, options.String("keySpace"), logger, sync.OnceValue(func() error { return p.leave(b) })}
	if err := b.checkServer(ctx); err != nil {
		return link{}, errors.Join(err, l.Close())
	}
	return l, nil
}

func (p *Pool) leave(b *backend) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.users[b] == 0 {
		return nil // the pool has closed it
	}
	if p.users[b]--; p.users[b] > 0 {
		return nil
	}
	delete(p.users, b)
	delete(p.backends, b.settings.place)
	return b.pipe.close()
}

type clientLog struct{ logger *slog.Logger }

func (l clientLog) Printf(ctx context.Context, format string, args ...any) {
	l.logger.DebugContext(ctx, "Redis client", "detail", fmt.Sprintf(format, args...))
}
