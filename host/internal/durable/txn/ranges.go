package txn

import (
	"context"
	"maps"
	"slices"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// ListFunc reads the start of a range from a store.
type ListFunc func(ctx context.Context, r components.Range, limit int) (entries []components.Entry, more bool, err error)

// Range lists keys as Get would read them, the transaction's own writes included. At commit
// no key may have entered or left the part that was listed. next is empty at the range's end.
func (t *Txn) Range(ctx context.Context, store *scope.Component, r components.Range, limit int, list ListFunc) (entries []components.Entry, next string, err error) {
	if err := t.admit(len(r.Base) + len(r.Prefix)); err != nil {
		return nil, "", err
	}
	if t.precedence != nil {
		if err := t.precedence.reserve(ctx, t, reservation{r.Base + r.Prefix, true}); err != nil {
			return nil, "", fault.Interruption.On(err)
		}
	}
	within, deleted := map[string]*entry{}, 0
	for _, e := range t.keys {
		if e.write != nil && e.store == store.Impl && r.Holds(e.key) {
			if within[e.key] = e; e.write.Kind == components.Delete {
				deleted++
			}
		}
	}
	stored, more, err := list(ctx, r, limit+deleted)
	if err != nil {
		return nil, "", err
	}

	listed := &components.Listing{Range: r}
	for _, found := range stored {
		if within[found.Key], err = t.note(store, found); err != nil {
			return nil, "", err
		}
		if listed.Keys = append(listed.Keys, found.Key); more {
			listed.Through = found.Key
		}
	}
	t.keys = append(t.keys, &entry{slot: slot{store.Impl, r.Base + r.Prefix}, component: store, listed: listed})

	for _, key := range slices.Sorted(maps.Keys(within)) {
		switch item := within[key].current(); {
		case more && key > listed.Through, !item.Found:
		case len(entries) == limit:
			return entries, entries[limit-1].Key, nil
		default:
			entries = append(entries, components.Entry{Key: key, Item: item})
		}
	}
	return entries, listed.Through, nil
}

// note counts a listed key as read, unless it has been already.
func (t *Txn) note(store *scope.Component, found components.Entry) (*entry, error) {
	e, err := t.entry(store, found.Key)
	if err != nil || e.seen != nil {
		return e, err
	}
	return e, t.see(e, found.Item)
}
