package embedded

import (
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/berth/berth/components"
)

const (
	memTableSize = 8 << 20
	// diskReserve is left free so that Pebble can flush and compact, which is
	// how deleting data gives space back.
	diskReserve = 16 * memTableSize
)

// space refuses writes before the disk is full, because Pebble ends the
// process when it cannot write its log.
type space struct {
	measure func() (int64, error) // how many more bytes the store may take
	errFull error
	logger  *slog.Logger

	// See patientFS.
	patient atomic.Bool
	stalled atomic.Int32

	mu    sync.Mutex
	room  int64 // the last measurement, less what has been written since
	short bool
}

func diskSpace(fs vfs.FS, dir string, logger *slog.Logger) *space {
	return &space{
		logger: logger,
		errFull: fmt.Errorf("%w: the disk that holds %s has less than %d MiB free",
			components.ErrFull, dir, diskReserve>>20),
		measure: func() (int64, error) {
			usage, err := fs.GetDiskUsage(dir)
			return int64(min(usage.AvailBytes, 1<<62)) - diskReserve, err
		},
	}
}

func memorySpace(fs vfs.FS, dir string, limit int64, logger *slog.Logger) *space {
	return &space{
		logger:  logger,
		errFull: fmt.Errorf("%w: the in-memory store is at its limit of %d MiB", components.ErrFull, limit>>20),
		measure: func() (int64, error) {
			names, err := fs.List(dir)
			room := limit
			for _, name := range names {
				if info, err := fs.Stat(fs.PathJoin(dir, name)); err == nil { // else it has just been deleted
					room -= info.Size()
				}
			}
			return room, err
		},
	}
}

// take accounts for a write. One that does not grow the data is let through.
func (s *space) take(size int, grows, finishing bool) error {
	cost := 2 * int64(size) // once in the log, once in a table
	needed := cost
	if finishing {
		needed -= diskReserve / 2
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if grows && s.room < needed {
		if s.remeasure(); s.room < needed {
			return s.errFull
		}
	}
	s.room -= cost
	return nil
}

// refresh notices what other programs have used or freed, and reports whether space is short.
func (s *space) refresh() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.remeasure()
	return s.short
}

func (s *space) remeasure() {
	room, err := s.measure()
	if err != nil {
		room = diskReserve // some file systems cannot say; patientFS still covers them
	}
	short := room < memTableSize
	if short && !s.short {
		s.logger.Warn("the embedded store is running out of room, and refuses writes that do not fit")
	} else if !short && s.short {
		s.logger.Info("the embedded store has room again")
	}
	s.room, s.short = room, short
}

// blocked refuses every write while one is waiting for the disk.
func (s *space) blocked() error {
	if s.stalled.Load() > 0 {
		return s.errFull
	}
	return nil
}
