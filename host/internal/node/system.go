package node

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/embedded"
	"github.com/berth/berth/host/internal/cluster"
)

// system implements scope.System with a cluster's store, or the embedded one in the data directory.
type system struct {
	dir    string
	logger *slog.Logger
	shared *cluster.Store // nil for a host that stands alone

	mu     sync.Mutex
	closed bool
	db     atomic.Pointer[embedded.DB]
}

// start opens the store. A lazy one is opened only if it exists, and may hold work.
func (s *system) start(lazy bool) error {
	if _, err := os.Stat(s.dir); lazy && err != nil {
		return nil
	}
	_, err := s.embedded()
	if lazy && errors.Is(err, embedded.ErrInUse) {
		return nil // another replica has it, and this one may never need it
	}
	return err
}

func (s *system) embedded() (*embedded.DB, error) {
	if db := s.db.Load(); db != nil {
		return db, nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if db := s.db.Load(); db != nil {
		return db, nil
	}
	if s.closed {
		return nil, errClosing
	}
	if err := makeDataDir(filepath.Dir(s.dir)); err != nil {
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

func makeDataDir(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return fmt.Errorf("the data directory cannot be made; choose another with --data-dir: %w", err)
	}
	return nil
}

func (s *system) Backend() (components.Backend, error) {
	if s.shared != nil {
		return s.shared.Backend, nil
	}
	db, err := s.embedded()
	if err != nil {
		return nil, err
	}
	return db, nil
}

func (s *system) Opened() components.Backend {
	if s.shared != nil {
		return s.shared.Backend
	}
	if db := s.db.Load(); db != nil {
		return db
	}
	return nil
}

func (s *system) close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	if db := s.db.Load(); db != nil {
		return db.Close()
	}
	return nil
}
