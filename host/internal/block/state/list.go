package state

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/internal/statequery"
)

// Limits of a listing and of a query.
const (
	DefaultPage = 100
	MaxPage     = 1000
	// maxPageBytes ends a page early.
	maxPageBytes = 2 << 20
	// A handler must hold all that it has read until it commits.
	maxScanned, maxScannedByHandler = 100_000, txn.MaxOperations / 2

	// indexTimeout bounds building a store's index, which goes on if its first caller leaves.
	indexTimeout = time.Hour
)

var (
	errQuery   = fault.Kind{Code: "ERR_STATE_QUERY", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
	errNoOrder = fault.Kind{Code: "ERR_STATE_STORE_NOT_SUPPORTED", HTTP: http.StatusNotImplemented, GRPC: codes.Unimplemented}
)

// Keys is the keys of a store that have a prefix.
type Keys struct {
	service *Service
	store   *Store
	prefix  string
	txn     *txn.Txn // nil outside a handler
}

// Keys returns those with a prefix in the caller's part of a store. They are read within t, unless that is nil.
func (s *Service) Keys(ctx context.Context, caller *scope.Scope, t *txn.Txn, storeName, prefix string) (Keys, error) {
	store, err := find(ctx, caller, storeName)
	if err != nil {
		return Keys{}, err
	}
	if _, ordered := store.impl.(components.Ranger); !ordered {
		return Keys{}, errNoOrder.Errorf("state store %s cannot be listed or queried: %s keeps its keys in no order; use state.berth, state.postgresql or state.in-memory", store.Name, store.Type)
	}
	if prefix != "" {
		_, err = store.storedKey(prefix)
	}
	return Keys{s, store, prefix, t}, err
}

// List returns the keys after one, in the order of their bytes. The page's Next is the key to go on after.
func (k Keys) List(ctx context.Context, after string, limit int) (page statequery.Page, err error) {
	if limit < 0 || limit > MaxPage || len(after) > MaxKeySize {
		return page, fault.Malformed.Errorf("a page has from 1 to %d keys, and starts after a key of at most %d bytes", MaxPage, MaxKeySize)
	}
	entries, next, err := k.read(ctx, k.span(after), cmp.Or(limit, DefaultPage))
	if err != nil {
		return page, errQuery.Wrap(err)
	}
	return k.page(ctx, entries, next)
}

func (k Keys) span(after string) components.Range {
	r := components.Range{Base: k.store.prefix, Prefix: k.prefix, Separator: Separator}
	if after != "" {
		r.After = r.Base + after
	}
	return r
}

// page turns stored entries into the caller's.
func (k Keys) page(ctx context.Context, entries []components.Entry, next string) (page statequery.Page, _ error) {
	keys := make([]string, len(entries))
	for i, entry := range entries {
		keys[i] = entry.Key[len(k.store.prefix):]
	}
	// The gatekeeper's own refusal names the key, which the caller may not know.
	if err := k.store.mayRead(ctx, keys...); fault.KindOf(err) == fault.Denied {
		return page, fault.Denied.Errorf("the policies do not let the app read every key that starts with %q", k.prefix)
	} else if err != nil {
		return page, err
	}
	page = statequery.Page{Entries: make([]statequery.Entry, len(entries)), Next: strings.TrimPrefix(next, k.store.prefix)}
	for i, entry := range entries {
		item, err := k.store.encryption.reveal(entry.Key, entry.Item)
		if err != nil {
			return statequery.Page{}, errQuery.Errorf("key %s: %w", keys[i], err)
		}
		page.Entries[i] = statequery.Entry{Key: keys[i], ETag: item.ETag, Value: item.Value, Expires: item.Expires}
	}
	return page, nil
}

func (k Keys) read(ctx context.Context, r components.Range, limit int) (entries []components.Entry, next string, err error) {
	if k.txn != nil {
		return k.txn.Range(ctx, k.store.Component, r, limit, k.fromStore)
	}
	entries, more, err := k.fromStore(ctx, r, limit)
	return entries, nextOf(entries, more), err
}

func nextOf(entries []components.Entry, more bool) string {
	if !more {
		return ""
	}
	return entries[len(entries)-1].Key
}

func (k Keys) fromStore(ctx context.Context, r components.Range, limit int) ([]components.Entry, bool, error) {
	return k.indexed(ctx, func(ctx context.Context) ([]components.Entry, bool, error) {
		return k.store.impl.(components.Ranger).Range(ctx, r, limit, maxPageBytes)
	})
}

// indexed makes a read, after building the store's index if it asks for that.
func (k Keys) indexed(ctx context.Context, read func(context.Context) ([]components.Entry, bool, error)) (entries []components.Entry, more bool, err error) {
	for {
		unindexed := false
		err = k.store.Call(ctx, "query", func(ctx context.Context) (err error) {
			entries, more, err = read(ctx)
			if unindexed = errors.Is(err, components.ErrUnindexed); unindexed {
				return nil
			}
			return err
		})
		if err == nil && unindexed {
			err = k.service.buildIndex(ctx, k.store)
		}
		if err != nil || !unindexed {
			return entries, more, err
		}
	}
}

func (s *Service) buildIndex(ctx context.Context, store *Store) error {
	built := s.indexing.DoChan(store.Name, func() (any, error) {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), indexTimeout)
		defer cancel()
		if s.MayIndex != nil {
			if err := s.MayIndex(ctx); err != nil {
				return nil, err
			}
		}
		store.Owner.Logger.Info("indexing a state store's keys, for its first listing", "component", store.Name)
		return nil, store.impl.(components.Indexer).BuildIndex(ctx)
	})
	select {
	case result := <-built:
		return fault.OfBackend(result.Err)
	case <-ctx.Done():
		return fault.Outage.On(fmt.Errorf("the store's keys are still being indexed: %w", ctx.Err()))
	}
}

// Query returns the values that match.
func (k Keys) Query(ctx context.Context, q statequery.Query) (statequery.Page, error) {
	from := statequery.Source{Prefix: k.prefix, MaxScanned: maxScanned, MaxBytes: maxPageBytes, List: func(after string, limit int) (statequery.Page, error) {
		return k.List(ctx, after, limit)
	}}
	if k.txn != nil {
		from.MaxScanned = maxScannedByHandler
	}
	if page, searched, err := k.search(ctx, q, from); searched {
		return page, QueryFault(err)
	}
	page, err := q.Run(from)
	return page, QueryFault(err)
}

// QueryFault gives the error of a query that cannot be read or run its kind.
func QueryFault(err error) error {
	switch {
	case errors.Is(err, statequery.ErrMalformed):
		return fault.Malformed.Wrap(err)
	case errors.Is(err, statequery.ErrTooCostly):
		return fault.TooLarge.Wrap(err)
	}
	return err
}

// QueryDocument answers a query in the form of Dapr's API.
func (s *Service) QueryDocument(ctx context.Context, caller *scope.Scope, storeName string, document []byte, metadata map[string]string) (statequery.Page, error) {
	ctx, err := ForTenant(ctx, caller, metadata)
	if err != nil {
		return statequery.Page{}, err
	}
	if store, err := find(ctx, caller, storeName); err == nil && store.queriesItself() {
		return store.queryItself(components.WithMetadata(ctx, metadata), document)
	}
	q, prefix, parseErr := statequery.Parse(document)
	keys, err := s.Keys(ctx, caller, nil, storeName, prefix)
	if err = cmp.Or(err, QueryFault(parseErr)); err != nil {
		return statequery.Page{}, err
	}
	return keys.Query(ctx, q)
}
