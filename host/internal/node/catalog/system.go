package catalog

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/embedded"
	"github.com/berth/berth/components/redis"
	"github.com/berth/berth/host/internal/cluster"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/internal/postgres"
)

// System implements scope.System with a cluster's store, or the embedded one in the data directory.
type System struct {
	dir      string
	logger   *slog.Logger
	redis    *redis.Pool
	postgres *postgres.Pool
	shared   cluster.Store // nil for a host that stands alone

	warned sync.Map // by server and risk

	mu     sync.Mutex
	closed bool
	db     atomic.Pointer[embedded.DB]
}

// StoreDir returns where a data directory has its embedded store.
func StoreDir(dataDir string) string { return filepath.Join(dataDir, "store") }

// NewSystem returns a host's store, which [System.Start] or [System.Share] then opens.
func NewSystem(dataDir string, logger *slog.Logger) *System {
	return &System{dir: StoreDir(dataDir), logger: logger, redis: redis.NewPool(logger), postgres: postgres.NewPool(logger)}
}

// Start opens the embedded store. A lazy one is opened only if it exists, and may hold work.
func (s *System) Start(lazy bool) error {
	if _, err := os.Stat(s.dir); lazy && err != nil {
		return nil
	}
	_, err := s.Embedded()
	if lazy && errors.Is(err, embedded.ErrInUse) {
		return nil // another replica has it, and this one may never need it
	}
	return err
}

// Embedded returns the store in the data directory, which it opens if need be.
func (s *System) Embedded() (*embedded.DB, error) {
	if db := s.db.Load(); db != nil {
		return db, nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if db := s.db.Load(); db != nil {
		return db, nil
	}
	if s.closed {
		return nil, fault.ErrClosing
	}
	if err := MakeDataDir(filepath.Dir(s.dir)); err != nil {
		return nil, err
	}
	db, err := embedded.Open(s.dir, s.logger)
	if errors.Is(err, embedded.ErrInUse) {
		return nil, fmt.Errorf("data directory %s is %w; stop that one, or give this one its own --data-dir", filepath.Dir(s.dir), embedded.ErrInUse)
	}
	if err != nil {
		return nil, err
	}
	s.db.Store(db)
	return db, nil
}

// MakeDataDir makes a data directory, if it is not there.
func MakeDataDir(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return fmt.Errorf("the data directory cannot be made; choose another with --data-dir: %w", err)
	}
	return nil
}

// Backend implements scope.System.
func (s *System) Backend() (components.Backend, error) {
	if s.shared != nil {
		return s.shared.Shared(), nil
	}
	db, err := s.Embedded()
	if err != nil {
		return nil, err
	}
	return db, nil
}

// Opened implements scope.System.
func (s *System) Opened() components.Backend {
	if s.shared != nil {
		return s.shared.Shared()
	}
	if db := s.db.Load(); db != nil {
		return db
	}
	return nil
}

// Close closes the store, and every connection to Redis and PostgreSQL.
func (s *System) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	if db := s.db.Load(); db != nil {
		return errors.Join(db.Close(), s.redis.Close(), s.postgres.Close())
	}
	return errors.Join(s.redis.Close(), s.postgres.Close())
}

// warnOfRisks names the settings under which a component's Redis can lose data, once for each server.
func (s *System) warnOfRisks(ctx context.Context, spec components.Spec) {
	server := spec.Options.Get("redisHost")
	risks, _ := s.redis.Risks(ctx, spec) // a user who may not ask is told nothing
	for _, risk := range risks {
		if _, told := s.warned.LoadOrStore(server+" "+risk, true); !told {
			spec.Logger.Warn(risk, "redis", server)
		}
	}
}
