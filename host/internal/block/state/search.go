package state

import (
	"context"
	"errors"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/statequery"
)

// searcher is a store that can filter and sort a range itself.
type searcher interface {
	Search(ctx context.Context, r components.Range, asked statequery.Search, maxBytes int) (entries []components.Entry, more bool, err error)
}

// search has the store run a query, unless the host must see every key: to decrypt
// it, to ask the gatekeeper, or so that a handler runs again if it changes.
func (k Keys) search(ctx context.Context, q statequery.Query, from statequery.Source) (page statequery.Page, searched bool, err error) {
	store, searches := k.store.impl.(searcher)
	if !searches || k.txn != nil || k.store.encryption != nil || k.store.Owner.Guard.GuardsState() {
		return page, false, nil
	}
	from.Search = func(asked statequery.Search) (statequery.Page, error) {
		entries, more, err := k.indexed(ctx, func(ctx context.Context) ([]components.Entry, bool, error) {
			return store.Search(ctx, k.span(asked.After), asked, maxPageBytes)
		})
		if err != nil {
			return statequery.Page{}, errQuery.Wrap(err)
		}
		return k.page(ctx, entries, nextOf(entries, more))
	}
	page, err = q.Run(from)
	return page, !errors.Is(err, components.ErrRefused), err // the store may be unable to hold one of the filter's values
}
