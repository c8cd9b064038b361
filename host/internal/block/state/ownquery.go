package state

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/internal/statequery"
)

// queriesItself reports whether the store has queries of its own, and no order for the host to query it by.
func (s *Store) queriesItself() bool {
	_, queries := s.impl.(components.Querier)
	_, ordered := s.impl.(components.Ranger)
	return queries && !ordered
}

// queryItself passes a query on. The store searches the keys of every app and
// tenant, so only the caller's are returned, and a page may be short or empty.
func (s *Store) queryItself(ctx context.Context, document []byte) (page statequery.Page, err error) {
	var within struct{ Prefix string }
	if err := json.Unmarshal(document, &within); err != nil {
		return page, fault.Malformed.Errorf("the query cannot be read: %w", err)
	}
	var entries []components.Entry
	err = s.Call(ctx, "query", func(ctx context.Context) (err error) {
		entries, page.Next, err = s.impl.(components.Querier).Query(ctx, document)
		return err
	})
	switch {
	case errors.Is(err, components.ErrUnsupported):
		return page, errNoOrder.Errorf("state store %s cannot be queried: %s has no queries", s.Name, s.Type)
	case components.FateOf(err) == components.Refused:
		return page, fault.Malformed.Wrap(err)
	case err != nil:
		return page, errQuery.Wrap(err)
	}
	own := components.Range{Base: s.prefix, Prefix: within.Prefix, Separator: Separator}
	var keys []string
	for _, entry := range entries {
		if own.Holds(entry.Key) {
			key := entry.Key[len(own.Base):]
			item, err := s.encryption.reveal(entry.Key, entry.Item)
			if err != nil {
				return statequery.Page{}, errQuery.Errorf("a value cannot be read: %w", err)
			}
			keys, page.Entries = append(keys, key), append(page.Entries, statequery.Entry{Key: key, ETag: item.ETag, Value: item.Value})
		}
	}
	if err = s.mayRead(ctx, keys...); fault.KindOf(err) == fault.Denied {
		err = fault.Denied.Errorf("the policies do not let the app read every key that matches")
	}
	if err != nil {
		return statequery.Page{}, err
	}
	return page, nil
}
