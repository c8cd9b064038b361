// Package memory keeps state, topics and locks for the life of the process.
// It behaves as package embedded does, without the disk.
package memory

import (
	"log/slog"

	"github.com/berth/berth/components/embedded"
)

// Limit is how many bytes of compressed data a store holds before it refuses writes.
const Limit = 1 << 30

// Open returns a new, empty store. A nil logger discards.
func Open(logger *slog.Logger) (*embedded.DB, error) {
	return embedded.OpenInMemory(Limit, logger)
}
