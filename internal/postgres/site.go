package postgres

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/option"
)

// Site is a database in which components are opened by name, as in a data directory.
type Site struct {
	pool    *Pool
	options components.Options
	db      *backend
}

// IsURL reports whether a URL names a PostgreSQL database.
func IsURL(text string) bool {
	return strings.HasPrefix(text, "postgres://") || strings.HasPrefix(text, "postgresql://")
}

// Site connects to a URL, whose query may hold any of [Options]. It stays open until the pool closes.
// A dead host's events are taken over on the scale of the lease.
func (p *Pool) Site(ctx context.Context, address string, lease time.Duration) (*Site, error) {
	s := &Site{pool: p, options: components.Options{
		"processingTimeout": (2 * lease).String(), "timeout": max(2*lease, 10*time.Second).String(),
	}}
	if err := checkURL(address); err != nil {
		return nil, err
	}
	server, query, _ := strings.Cut(address, "?")
	var kept []string
	for pair := range strings.SplitSeq(query, "&") {
		name, escaped, _ := strings.Cut(pair, "=")
		if !slices.Contains(strings.Fields(tuningOptions), name) {
			kept = append(kept, pair)
		} else if value, err := url.PathUnescape(escaped); err == nil {
			s.options[name] = value
		} else {
			return nil, errors.New("the URL's " + name + " is not percent-encoded rightly")
		}
	}
	s.options["connectionString"] = strings.TrimSuffix(server+"?"+strings.Join(kept, "&"), "?")
	own, err := p.join(ctx, option.Read(components.Spec{Options: s.options}), "")
	s.db = own.db
	return s, err
}

// Shared returns the backend of the site's components.
func (s *Site) Shared() components.Backend { return s.db }

// read takes a component's options for its data, and none that would lead to another server.
func (s *Site) read(spec components.Spec) *option.Reader {
	options := maps.Clone(s.options)
	for _, name := range []string{"ttlInSeconds", "retention", "maxBacklog"} {
		options[name] = spec.Options.Get(name)
	}
	return option.Read(components.Spec{Options: options})
}

// StateStore opens the state store of the spec's name.
func (s *Site) StateStore(ctx context.Context, spec components.Spec) (components.StateStore, error) {
	options := s.read(spec)
	ttl := options.StateTTL()
	own, err := s.pool.join(ctx, options, spec.Name)
	if err != nil {
		return nil, err
	}
	return &store{link: own, table: own.db.ownTable, ttl: ttl}, nil
}

// Broker opens the broker of the spec's name.
func (s *Site) Broker(ctx context.Context, spec components.Spec) (components.Broker, error) {
	return s.pool.openBroker(ctx, s.read(spec), spec.Name)
}

// LockStore opens the lock store of the spec's name.
func (s *Site) LockStore(ctx context.Context, spec components.Spec) (components.LockStore, error) {
	return s.pool.openLocks(ctx, s.read(spec), spec.Name)
}

// Risks names the server's settings under which data can be lost.
func (s *Site) Risks(ctx context.Context) (risks []string, err error) {
	var syncs, wholePages, vacuums, lagging bool
	err = s.db.get(ctx, reading, `SELECT current_setting('fsync')::boolean, current_setting('full_page_writes')::boolean, current_setting('autovacuum')::boolean,
		(current_setting('synchronous_standby_names') = '' OR current_setting('synchronous_commit') = 'local') AND EXISTS (SELECT FROM pg_stat_replication)`,
		nil, &syncs, &wholePages, &vacuums, &lagging)
	if err != nil {
		return nil, fmt.Errorf("the settings of PostgreSQL could not be checked: %w", err)
	}
	if !syncs || !wholePages {
		risks = append(risks, "PostgreSQL has fsync or full_page_writes off, so a crash of its machine can lose or damage data")
	}
	if !vacuums {
		risks = append(risks, "PostgreSQL has autovacuum off, so its tables will grow without end")
	}
	if lagging {
		risks = append(risks, "PostgreSQL does not wait for its standbys, so a failover can lose acknowledged writes; set synchronous_standby_names")
	}
	return risks, nil
}
