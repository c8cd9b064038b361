package peer

import (
	"net"
	"path/filepath"
	"slices"

	"github.com/berth/berth/host/internal/scope"
)

// Announced reports whether a sidecar that is still running has announced the identity.
func (r *Registry) Announced(id scope.Identity) bool {
	return slices.ContainsFunc(r.find(id, true), func(socket string) bool {
		conn, err := net.Dial("unix", filepath.Join(r.dir, socket))
		return err == nil && conn.Close() == nil
	})
}
