package txn

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// current returns a key that has been read or written, as the transaction has it.
func (e *entry) current() components.Item {
	if e.write != nil {
		return components.Item{Found: e.write.Kind == components.Put, Value: e.write.Value}
	}
	return *e.seen
}

func (e *entry) read() bool { return e.seen != nil || e.listed != nil }

// Get reads a key, which must then be unchanged at commit.
// Reading it again gives the same answer, or the transaction's own write.
func (t *Txn) Get(ctx context.Context, store *scope.Component, key string) (components.Item, error) {
	e, unread, err := t.prepare(ctx, store, key)
	if err == nil && unread {
		var item components.Item
		if item, err = e.fetch(ctx); err == nil {
			err = t.see(e, item)
		}
	}
	if err != nil {
		return components.Item{}, err
	}
	return e.current(), nil
}

// readsAtOnce is how many of GetMany's keys are fetched, and so held uncounted, at a time.
const readsAtOnce = 32

// GetMany is Get for several keys.
func (t *Txn) GetMany(ctx context.Context, store *scope.Component, keys []string) ([]components.Item, error) {
	for some := range slices.Chunk(slices.Compact(slices.Sorted(slices.Values(keys))), readsAtOnce) {
		var unread []*entry
		for _, key := range some {
			if e, isUnread, err := t.prepare(ctx, store, key); err != nil {
				return nil, err
			} else if isUnread {
				unread = append(unread, e)
			}
		}
		items, readers := make([]components.Item, len(unread)), new(errgroup.Group)
		for i, e := range unread {
			readers.Go(func() (err error) {
				items[i], err = e.fetch(ctx)
				return err
			})
		}
		err := readers.Wait()
		for i := 0; err == nil && i < len(unread); i++ {
			err = t.see(unread[i], items[i])
		}
		if err != nil {
			return nil, err
		}
	}
	items := make([]components.Item, len(keys))
	for i, key := range keys {
		items[i] = t.index[slot{store.Impl, key}].current()
	}
	return items, nil
}

// prepare returns a key's entry, and whether the store must be asked for it.
func (t *Txn) prepare(ctx context.Context, store *scope.Component, key string) (e *entry, unread bool, err error) {
	if e, err = t.entry(store, key); err != nil || e.write != nil || e.seen != nil {
		return e, false, err
	}
	if t.precedence != nil {
		err = fault.Interruption.On(t.precedence.reserve(ctx, t, reservation{key: key}))
	}
	if f, hot := t.convoys.borrow(e.slot); hot && err == nil {
		if t.seal.alone || t.run > precedenceAfter {
			return e, true, fault.Interruption.On(f.by.await(ctx))
		}
		if err = t.see(e, f.item); err == nil {
			e.from = f.by
		}
		return e, false, err
	}
	return e, true, err
}

func (e *entry) fetch(ctx context.Context) (item components.Item, err error) {
	err = e.component.Call(ctx, "get", func(ctx context.Context) (err error) {
		if peeker, ok := e.store.(components.Peeker); ok {
			item, err = peeker.Peek(ctx, e.key)
			e.peeked = true
		} else {
			item, err = e.store.(components.StateStore).Get(ctx, e.key)
		}
		return err
	})
	return item, err
}

// see keeps a value to compare at commit, so it counts as held.
func (t *Txn) see(e *entry, item components.Item) error {
	err := t.hold(len(item.Value))
	if err == nil {
		e.seen = &item
	}
	return err
}

// AwaitReads returns once no crash can take back what the transaction has read.
// It comes before anything that leaves the host ahead of the commit.
func (t *Txn) AwaitReads(ctx context.Context) error {
	for _, e := range t.keys {
		if e.from != nil {
			if err := t.confirm(ctx, e); err != nil {
				return err
			}
		}
		if e.peeked {
			// Get waits for the key's latest write, and so for the one that was seen.
			if _, err := e.store.(components.StateStore).Get(ctx, e.key); err != nil {
				return fault.OfBackend(err)
			}
			e.peeked = false
		}
	}
	return nil
}
