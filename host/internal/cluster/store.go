package cluster

import (
	"context"
	"strings"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/transfer"
)

// Store is the server that a cluster shares. It holds what one host would keep in its data
// directory. As there, components of different names share nothing.
type Store interface {
	// Shared returns the backend that the store's components live in.
	Shared() components.Backend

	// These open components of Berth's own types. They take a spec's options for its data, and none that would lead to another server.
	StateStore(context.Context, components.Spec) (components.StateStore, error)
	Broker(context.Context, components.Spec) (components.Broker, error)
	LockStore(context.Context, components.Spec) (components.LockStore, error)

	// Risks names the server's settings under which data can be lost.
	Risks(context.Context) ([]string, error)
}

// Copier is a [Store] that can give all that it holds as of one instant.
type Copier interface {
	CopyTo(context.Context, *transfer.Writer) error
}

// IsOwnTable reports whether a table is about a cluster's present hosts, and so has no place in a backup.
func IsOwnTable(table string) bool { return strings.HasPrefix(table, "cluster-") }
