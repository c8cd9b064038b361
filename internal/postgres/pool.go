// Package postgres keeps state, topics, locks and the host's own records in
// PostgreSQL 13 or later, and runs handlers' own statements beside them.
//
// The work is done by the functions in the folder sql, so that a commit is one
// statement and a host that stalls holds no lock. Concurrent commits, and
// concurrent reads, share a statement.
package postgres

import (
	"context"
	"errors"
	"log/slog"
	"sync"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/option"
)

// Pool opens components. Those that name the same server, database, role and
// schema share one [components.Backend], which the options of the first one tune.
type Pool struct {
	// Tune, if set, adjusts the connections of each backend that opens later.
	Tune func(*pgxpool.Config)
	// NoListen makes consumers poll, as they do behind a pooler.
	NoListen bool

	logger *slog.Logger

	mu       sync.Mutex
	backends map[place]*backend
	users    map[*backend]int
}

// NewPool returns a pool that has no connections yet. A nil logger discards.
func NewPool(logger *slog.Logger) *Pool {
	return &Pool{logger: option.Logger(logger), backends: map[place]*backend{}, users: map[*backend]int{}}
}

// Close closes every connection. Components that are still open fail from then on.
func (p *Pool) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, b := range p.backends {
		b.close()
	}
	clear(p.backends)
	clear(p.users)
	return nil
}

// link is one component's share of a backend.
type link struct {
	db *backend
	// space goes before the component's keys or topics.
	space string
	// given is the connection as this component names it, which may have a search_path of its own.
	given *pgx.ConnConfig
	leave func()
}

func (l link) Close() error {
	l.leave()
	return nil
}

// Backend implements [components.Resident].
func (l link) Backend() components.Backend { return l.db }

// join finishes reading the options, and connects unless one of them was bad.
func (p *Pool) join(ctx context.Context, options *option.Reader, name string) (link, error) {
	settings, err := readSettings(options)
	if err := errors.Join(err, options.Err()); err != nil {
		return link{}, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	b := p.backends[settings.place]
	if b == nil {
		if p.Tune != nil {
			p.Tune(settings.pool)
		}
		if b, err = openBackend(ctx, settings, p.NoListen, p.logger); err != nil {
			return link{}, err
		}
		p.backends[settings.place] = b
	}
	p.users[b]++
	return link{b, name + "\x00", settings.pool.ConnConfig, sync.OnceFunc(func() { p.leave(b) })}, nil
}

func (p *Pool) leave(b *backend) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.users[b] == 0 {
		return // the pool has closed it
	}
	if p.users[b]--; p.users[b] == 0 {
		delete(p.users, b)
		delete(p.backends, b.place)
		b.close()
	}
}
