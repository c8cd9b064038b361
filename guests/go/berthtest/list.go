package berthtest

import (
	"cmp"
	"errors"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/internal/statequery"
)

// These are a real host's.
const defaultPage, maxPage, maxScanned = 100, 1000, 5000

// entries returns the keys with a prefix as the running handler sees them, in order.
func (h *Host) entries(store, prefix string) (entries []statequery.Entry) {
	base, visible := h.owner.place(abi.StateKey{Store: store}), maps.Clone(h.state)
	maps.Copy(visible, h.written)
	for at, item := range visible {
		if key, own := strings.CutPrefix(at.Key, base.Key); own && at.Store == base.Store && item.Found && strings.HasPrefix(key, prefix) {
			entries = append(entries, statequery.Entry{Key: key, ETag: item.ETag, Value: item.Value})
		}
	}
	slices.SortFunc(entries, func(a, b statequery.Entry) int { return strings.Compare(a.Key, b.Key) })
	return entries
}

func pageOf(entries []statequery.Entry, after string, limit int) statequery.Page {
	for len(entries) > 0 && entries[0].Key <= after {
		entries = entries[1:]
	}
	if len(entries) <= limit {
		return statequery.Page{Entries: entries}
	}
	return statequery.Page{Entries: entries[:limit], Next: entries[limit-1].Key}
}

func pageFrame(page statequery.Page) *abi.StatePage {
	frame := &abi.StatePage{Next: page.Next}
	for _, entry := range page.Entries {
		frame.Entries = append(frame.Entries, abi.StateEntry{Key: entry.Key, Value: entry.Value, ETag: entry.ETag})
	}
	return frame
}

func init() {
	provide(abi.OpStateList, func(h *Host, in *abi.StateQuery) (abi.Frame, *abi.Error) {
		if in.Limit < 0 || in.Limit > maxPage {
			return nil, failure(abi.CodeInvalid, "a page has from 1 to %d keys", maxPage)
		}
		return pageFrame(pageOf(h.entries(in.Store, in.Prefix), in.After, cmp.Or(int(in.Limit), defaultPage))), nil
	})
	provide(abi.OpStateQuery, query)
	provide(abi.OpStateGetMany, func(h *Host, in *abi.StateKeys) (abi.Frame, *abi.Error) {
		var page abi.StatePage
		for _, key := range in.Keys {
			if err := checkKey(key); err != nil {
				return nil, err
			}
			if item := h.read(abi.StateKey{Store: in.Store, Key: key}); item.Found {
				page.Entries = append(page.Entries, abi.StateEntry{Key: key, Value: item.Value, ETag: item.ETag})
			}
		}
		return &page, nil
	})
}

func query(h *Host, in *abi.StateQuery) (abi.Frame, *abi.Error) {
	entries := h.entries(in.Store, in.Prefix)
	filter, err := statequery.ParseFilter(in.Filter)
	var page statequery.Page
	if err == nil {
		page, err = statequery.Query{Filter: filter, Sort: in.Sort, Limit: int(in.Limit), Token: in.After}.Run(statequery.Source{
			Prefix: in.Prefix, MaxScanned: maxScanned, MaxBytes: math.MaxInt,
			List: func(after string, limit int) (statequery.Page, error) { return pageOf(entries, after, limit), nil },
		})
	}
	switch {
	case errors.Is(err, statequery.ErrTooCostly):
		return nil, failure(abi.CodeLimit, "%v", err)
	case err != nil:
		return nil, failure(abi.CodeInvalid, "%v", err)
	}
	return pageFrame(page), nil
}
