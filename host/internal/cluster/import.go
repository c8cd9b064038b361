package cluster

import (
	"cmp"
	"context"
	"errors"

	"github.com/berth/berth/components"
)

// importKey is there while an import runs, and stays if one breaks off.
const importKey = "import"

// Import has fill load a backend that no host has used, and keeps hosts out until it has succeeded.
func Import(ctx context.Context, backend components.Backend, fill func() error) error {
	begin, firstUse := put(headsTable, importKey, nil), membersChanged()
	firstUse.IfAbsent = true
	err := backend.Commit(ctx, &components.Batch{Records: []components.RecordOp{firstUse, begin}})
	if errors.Is(err, components.ErrConflict) {
		return errors.New("that store has already had a host or an import; empty it, or name another database")
	} else if err != nil {
		return err
	}
	if err := fill(); err != nil {
		return err
	}
	return backend.Commit(ctx, &components.Batch{Records: []components.RecordOp{deletion(headsTable, importKey, "")}})
}

func checkImported(ctx context.Context, backend components.Backend) error {
	record, err := backend.Record(ctx, headsTable, importKey)
	if record.Revision != "" {
		return errors.New("an import into this store has not finished; wait for it or, if it has failed, empty the store and import again")
	}
	return err
}

// CheckUsed refuses a backend that has had no host and no import, which is most likely the wrong one.
func CheckUsed(ctx context.Context, backend components.Backend) error {
	record, err := backend.Record(ctx, headsTable, membersKey)
	if err == nil && record.Revision == "" {
		return errors.New("no cluster has used that store; check its database and its berthSchema")
	}
	return cmp.Or(err, checkImported(ctx, backend))
}
