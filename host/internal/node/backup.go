package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/berth/berth/components/embedded"
	"github.com/berth/berth/components/redis"
	"github.com/berth/berth/host/internal/cluster"
	"github.com/berth/berth/host/internal/node/catalog"
	"github.com/berth/berth/host/internal/wire/fault"
)

// OwnStore implements [admin.Host].
func (n *Node) OwnStore() (*embedded.DB, error) {
	if n.shared != nil {
		return nil, fault.Unsupported.Errorf("this host keeps its data in the cluster's Redis; back that up with Redis's own tools")
	}
	return n.system.Embedded()
}

// Export writes a backup of a data directory that no host has open.
func Export(dataDir string, to io.Writer) error {
	if _, err := os.Stat(catalog.StoreDir(dataDir)); err != nil {
		return fmt.Errorf("%s holds no store; name another with --data-dir or --host", dataDir)
	}
	db, err := embedded.Open(catalog.StoreDir(dataDir), nil)
	if err != nil {
		return err
	}
	return errors.Join(db.Backup(to), db.Close())
}

// Import restores a backup to a data directory that has no store yet.
func Import(dataDir string, from io.Reader) error {
	return embedded.Restore(catalog.StoreDir(dataDir), from)
}

// ImportToCluster loads a backup into a Redis that no host has used. It unpacks
// all of it first, so that a damaged one changes nothing.
func ImportToCluster(ctx context.Context, url string, from io.Reader) error {
	pool := redis.NewPool(nil)
	defer pool.Close()
	store, err := cluster.OpenStore(ctx, pool, url, cluster.DefaultLease)
	if err != nil {
		return err
	}
	scratch, err := os.MkdirTemp("", "berth-import")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	if err := Import(scratch, from); err != nil {
		return err
	}
	db, err := embedded.Open(catalog.StoreDir(scratch), nil)
	if err != nil {
		return err
	}
	defer db.Close()
	return cluster.Import(ctx, store, func() error { return db.CopyTo(ctx, store) })
}
