package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/embedded"
	"github.com/berth/berth/host/internal/cluster"
	"github.com/berth/berth/host/internal/node/catalog"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/internal/transfer"
)

// Export implements [admin.Host].
func (n *Node) Export(ctx context.Context, write func(*embedded.DB) error) error {
	if n.shared != nil {
		return exportShared(ctx, n.shared, write)
	}
	db, err := n.system.Embedded()
	if err != nil {
		return err
	}
	return write(db)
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

// ExportCluster writes a backup of a cluster's store. Its hosts may be running.
func ExportCluster(ctx context.Context, url string, to io.Writer) error {
	return withCluster(ctx, url, func(store cluster.Store) error {
		return exportShared(ctx, store, func(db *embedded.DB) error { return db.Backup(to) })
	})
}

// exportShared goes by way of an embedded store, whose layout is that of every backup.
func exportShared(ctx context.Context, store cluster.Store, write func(*embedded.DB) error) error {
	from, copies := store.(cluster.Copier)
	if !copies {
		return fault.Unsupported.Errorf("the cluster keeps its data in Redis; back that up with Redis's own tools")
	}
	if err := cluster.CheckUsed(ctx, store.Shared()); err != nil {
		return err
	}
	return withScratch(nil, func(db *embedded.DB) error {
		to := &transfer.Writer{To: destination{db, ownComponents{db}}, Skip: cluster.IsOwnTable}
		if err := errors.Join(from.CopyTo(ctx, to), to.Close(ctx)); err != nil {
			return err
		}
		return write(db)
	})
}

// Import restores a backup to a data directory that has no store yet.
func Import(dataDir string, from io.Reader) error {
	return embedded.Restore(catalog.StoreDir(dataDir), from)
}

// ImportToCluster loads a backup into a store that no host has used. It unpacks
// all of it first, so that a damaged one changes nothing.
func ImportToCluster(ctx context.Context, url string, from io.Reader) error {
	return withCluster(ctx, url, func(store cluster.Store) error {
		return withScratch(from, func(db *embedded.DB) error {
			return cluster.Import(ctx, store.Shared(), func() error { return db.CopyTo(ctx, destination{store.Shared(), store}) })
		})
	})
}

func withCluster(ctx context.Context, url string, use func(cluster.Store) error) error {
	system := catalog.NewSystem("", nil)
	defer system.Close()
	store, err := system.Share(ctx, url, cluster.DefaultLease)
	if err != nil {
		return err
	}
	return use(store)
}

// withScratch opens a store in a temporary folder: an empty one, or one that holds a backup.
func withScratch(backup io.Reader, use func(*embedded.DB) error) error {
	scratch, err := os.MkdirTemp("", "berth-backup")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	if backup != nil {
		if err := Import(scratch, backup); err != nil {
			return err
		}
	}
	db, err := embedded.Open(catalog.StoreDir(scratch), nil)
	if err != nil {
		return err
	}
	defer db.Close()
	return use(db)
}

type destination struct {
	components.Backend
	namedComponents
}

type namedComponents interface {
	StateStore(context.Context, components.Spec) (components.StateStore, error)
	Broker(context.Context, components.Spec) (components.Broker, error)
}

type ownComponents struct{ db *embedded.DB }

func (o ownComponents) StateStore(_ context.Context, spec components.Spec) (components.StateStore, error) {
	return o.db.StateStore(spec)
}

func (o ownComponents) Broker(_ context.Context, spec components.Spec) (components.Broker, error) {
	return o.db.Broker(spec)
}
