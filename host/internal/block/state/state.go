// Package state is the building block for key-value state.
package state

import (
	"context"
	"errors"
	"math"

	"golang.org/x/sync/singleflight"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/block/pubsub"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/internal/statequery"
)

// Service reads and writes state.
type Service struct {
	Transactions *txn.Coordinator
	// PubSub publishes for stores that have an outbox.
	PubSub *pubsub.Service
	// MayIndex is asked before a store in a cluster is first listed.
	MayIndex func(context.Context) error

	indexing singleflight.Group // by the store's name
}

// Get reads a key.
func (s *Service) Get(ctx context.Context, caller *scope.Scope, storeName, key string) (components.Item, error) {
	store, stored, err := locate(ctx, caller, storeName, key)
	if err != nil {
		return components.Item{}, err
	}
	item, err := store.get(ctx, stored)
	if err != nil {
		return item, errGet.Errorf("fail to get %s from state store %s: %w", key, storeName, err)
	}
	return item, nil
}

// locate finds a key that the caller may read.
func locate(ctx context.Context, caller *scope.Scope, storeName, key string) (store *Store, stored string, err error) {
	if store, err = find(ctx, caller, storeName); err != nil {
		return nil, "", err
	}
	if stored, err = store.storedKey(key); err != nil {
		return nil, "", err
	}
	return store, stored, store.mayRead(ctx, key)
}

func (s *Store) get(ctx context.Context, storedKey string) (item components.Item, err error) {
	err = s.Call(ctx, "get", func(ctx context.Context) (err error) {
		item, err = s.impl.Get(ctx, storedKey)
		return err
	})
	if err != nil {
		return item, err
	}
	return s.encryption.reveal(storedKey, item)
}

// Save makes the writes, which may include deletes. They are atomic wherever the store can do that.
func (s *Service) Save(ctx context.Context, caller *scope.Scope, storeName string, writes []Write) error {
	ctx, err := forTenantOf(ctx, caller, writes)
	if err != nil {
		return err
	}
	store, ops, err := prepare(ctx, caller, storeName, writes)
	if err != nil || len(ops) == 0 {
		return err
	}
	operation, kind, doing, subject := "set", errSave, "saving state in state store", storeName
	if writes[0].Delete {
		operation, kind, doing = "delete", errDelete, "deleting state in state store"
		if len(writes) == 1 {
			doing, subject = "deleting state with key", writes[0].Key
		}
	}
	err = store.apply(ctx, operation, ops)
	if errors.Is(err, components.ErrUnsupported) && len(ops) > 1 {
		err = store.applyApart(ctx, operation, ops)
	}
	if errors.Is(err, components.ErrConflict) {
		// SDKs look for these words.
		return writeFailure(kind, err).Errorf("failed %s %s: possible etag mismatch: %w", doing, subject, err)
	}
	if err != nil {
		return writeFailure(kind, err).Errorf("failed %s %s: %w", doing, subject, err)
	}
	return nil
}

// prepare checks writes, and that the caller may make them.
func prepare(ctx context.Context, caller *scope.Scope, storeName string, writes []Write) (*Store, []components.StateOp, error) {
	store, err := find(ctx, caller, storeName)
	if err != nil {
		return nil, nil, err
	}
	ops, err := store.ops(writes)
	if err != nil || len(ops) == 0 {
		return store, nil, err
	}
	return store, ops, store.mayWrite(ctx, writes...)
}

func (s *Store) apply(ctx context.Context, operation string, ops []components.StateOp) error {
	return txn.CallOnce(ctx, s.Component, operation, func(ctx context.Context) error { return s.impl.Apply(ctx, ops) }, func() *components.Batch {
		return &components.Batch{State: []components.StateWrite{{Store: s.impl, Ops: ops}}}
	})
}

// Transact makes all of the writes or none and, if the store has an outbox, publishes them.
func (s *Service) Transact(ctx context.Context, caller *scope.Scope, storeName string, writes []Write) error {
	ctx, err := forTenantOf(ctx, caller, writes)
	if err != nil {
		return err
	}
	return s.TransactFenced(ctx, caller, storeName, writes, nil)
}

// TransactFenced is Transact on condition of a [txn.Seal]'s fence.
func (s *Service) TransactFenced(ctx context.Context, caller *scope.Scope, storeName string, writes []Write, fence []components.RecordOp) error {
	store, ops, err := prepare(ctx, caller, storeName, writes)
	if err != nil || len(ops) == 0 {
		return err
	}
	if err := store.checkTransaction(len(ops)); err != nil {
		return err
	}
	// The front door has already bounded the request's size.
	work := txn.Work{Caller: store.Owner, Seal: &txn.Seal{Fence: fence}, SizeLimit: math.MaxInt}
	switch {
	case store.outbox != nil:
		err = s.transactAndPublish(ctx, work, store, writes, ops)
	case fence != nil:
		err = s.Transactions.Commit(ctx, work, func(t *txn.Txn) error { return t.Apply(store.Component, ops) })
	default:
		err = store.apply(ctx, "transaction", ops)
	}
	switch {
	case errors.Is(err, components.ErrUnsupported):
		return store.withoutTransactions(errNoTransaction.Errorf("state store %s cannot run this transaction: %w", storeName, err))
	case err != nil:
		return errTransaction.Errorf("error while executing state transaction: %w", err)
	}
	return nil
}

// Read is Get within a handler's transaction.
func (s *Service) Read(ctx context.Context, t *txn.Txn, storeName, key string) (components.Item, error) {
	store, stored, err := locate(ctx, t.Caller(), storeName, key)
	if err != nil {
		return components.Item{}, err
	}
	item, err := t.Get(ctx, store.Component, stored)
	if err == nil {
		item, err = store.encryption.reveal(stored, item)
	}
	return item, errGet.Wrap(err)
}

// ReadMany is Read for several keys, which it fetches side by side. It returns those that are there.
func (s *Service) ReadMany(ctx context.Context, t *txn.Txn, storeName string, keys []string) (page statequery.Page, err error) {
	store, stored, err := locateAll(ctx, t.Caller(), storeName, keys)
	if err != nil {
		return page, err
	}
	items, err := t.GetMany(ctx, store.Component, stored)
	for i := 0; err == nil && i < len(items); i++ {
		if items[i], err = store.encryption.reveal(stored[i], items[i]); items[i].Found {
			page.Entries = append(page.Entries, statequery.Entry{Key: keys[i], ETag: items[i].ETag, Value: items[i].Value})
		}
	}
	return page, errGet.Wrap(err)
}

// Stage is Save within a handler's transaction, whose reads stand in for ETags.
func (s *Service) Stage(ctx context.Context, t *txn.Txn, storeName string, write Write) error {
	write.staged = true
	store, ops, err := prepare(ctx, t.Caller(), storeName, []Write{write})
	if err != nil {
		return err
	}
	return t.Write(store.Component, ops[0])
}
