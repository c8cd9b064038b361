package state

import (
	"context"
	"errors"

	"golang.org/x/sync/errgroup"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/scope"
)

// bulkReaders is how many of a bulk get's keys are read at once.
const bulkReaders = 32

// BulkItem is one key of a bulk get, which may have failed by itself.
type BulkItem struct {
	components.Item
	Key string
	Err error
}

// GetBulk reads keys, and returns them in the order given.
func (s *Service) GetBulk(ctx context.Context, caller *scope.Scope, storeName string, keys []string) ([]BulkItem, error) {
	store, stored, err := locateAll(ctx, caller, storeName, keys)
	if err != nil {
		return nil, err
	}
	items := make([]BulkItem, len(keys))
	for i, key := range keys {
		items[i].Key = key
	}
	if err := store.getEach(ctx, stored, items); err == nil {
		return items, nil
	} else if !errors.Is(err, components.ErrUnsupported) {
		return nil, errBulkGet.Errorf("failed to get from state store %s: %w", storeName, err)
	}
	var readers errgroup.Group
	readers.SetLimit(bulkReaders)
	for i := range keys {
		readers.Go(func() error {
			items[i].Item, items[i].Err = store.get(ctx, stored[i])
			return items[i].Err
		})
	}
	if err := readers.Wait(); err != nil && allFailed(items) {
		return nil, errBulkGet.Errorf("failed to get from state store %s: %w", storeName, err)
	}
	return items, nil
}

func locateAll(ctx context.Context, caller *scope.Scope, storeName string, keys []string) (*Store, []string, error) {
	store, err := find(ctx, caller, storeName)
	if err != nil {
		return nil, nil, err
	}
	if err := checkBatch(len(keys)); err != nil {
		return nil, nil, err
	}
	stored := make([]string, len(keys))
	for i, key := range keys {
		if stored[i], err = store.storedKey(key); err != nil {
			return nil, nil, err
		}
	}
	return store, stored, store.mayRead(ctx, keys...)
}

func allFailed(items []BulkItem) bool {
	for _, item := range items {
		if item.Err == nil {
			return false
		}
	}
	return true
}

// getEach fills in the items with one call, if the store has that.
func (s *Store) getEach(ctx context.Context, stored []string, items []BulkItem) error {
	bulk, ok := s.impl.(components.BulkStore)
	if !ok || len(stored) == 0 {
		return components.ErrUnsupported
	}
	return s.Call(ctx, "bulk_get", func(ctx context.Context) error {
		found, failures, err := bulk.GetEach(ctx, stored)
		for i := range found {
			if items[i].Err = failures[i]; failures[i] == nil {
				items[i].Item, items[i].Err = s.encryption.reveal(stored[i], found[i])
			}
		}
		return err
	})
}

// applyApart makes changes in a store that has no transactions: in one call if it can, or else in turn.
func (s *Store) applyApart(ctx context.Context, operation string, ops []components.StateOp) error {
	if bulk, ok := s.impl.(components.BulkStore); ok {
		if err := s.Call(ctx, operation, func(ctx context.Context) error { return bulk.ApplyEach(ctx, ops) }); !errors.Is(err, components.ErrUnsupported) {
			return err
		}
	}
	for i := range ops {
		if err := s.apply(ctx, operation, ops[i:i+1]); err != nil {
			return err
		}
	}
	return nil
}
