package txn

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/berth/berth/components"
)

// A bare store has no backend: a pluggable one, or Redis Cluster. It can hold
// nothing but state, so marks become keys in it, and the outbox record waits in
// the system backend behind a guard key that is written with the state.

// guard names the key whose presence shows that a parcel's transaction committed.
type guard struct {
	Store string `json:"store"`
	Key   string `json:"key"`
}

const (
	guardCommitted = `"committed"`
	guardAbandoned = `"abandoned"`

	markPrefix = "berth||once||"
	markSet    = "1"
	// markTimeout bounds a look for a mark, since a pluggable store has no timeout of its own.
	markTimeout = 5 * time.Second
)

func (c *Coordinator) commitToBareStore(ctx context.Context, t *Txn, anchor step, others []step) error {
	later, err := checkApart(ctx, others)
	if err != nil {
		return err
	}
	store, ops := anchor.store(), slices.Clip(anchor.State)

	var onceKey string
	if once := t.seal.Once; once.Key != "" {
		mark, err := markBeside(ctx, store, ops[0].Key, once)
		if err != nil {
			return err
		}
		ops, onceKey = append(ops, mark), mark.Key
	}

	var pending *parcel
	var post *posting
	if len(later) > 0 {
		system, err := c.system.Backend()
		if err != nil {
			return err
		}
		pending, post, err = c.pack(ctx, t.caller, system, later, true)
		defer post.unlock()
		if err != nil {
			return err
		}
		pending.Guard = &guard{Store: anchor.Component, Key: beside(ops[0].Key, "outbox||"+pending.id)}
		if err := pending.save(ctx, post.puts()...); err != nil {
			return err
		}
		ops = append(ops, components.StateOp{Key: pending.Guard.Key, Value: []byte(guardCommitted), TTL: components.KeepForever, FirstWrite: true})
	}

	apply := func(ctx context.Context) error { return store.Apply(ctx, ops) }
	w := &commit{submission: submission{via: anchor.target, operation: "commit"}, txn: t, resources: t.caller.Resources(), parcel: pending, posting: post, apart: true}
	switch {
	case onceKey != "":
		w.send = resent(markedBy(store, onceKey, apply))
	case pending != nil:
		w.send = guardedBy(store, pending, apply)
	default:
		w.via, w.send = nil, func(ctx context.Context) error {
			err := commitVia(ctx, anchor.target, "commit", apply)
			if components.FateOf(err) == components.InDoubt && !errors.Is(err, errUnknowable) {
				return fmt.Errorf("%w: %w", errUnknowable, err)
			}
			return err
		}
	}
	err = c.submit(ctx, t.seal, w)
	if pending != nil && components.FateOf(err) == components.Refused {
		_ = pending.discard(ctx) // failing that, the relay finds no guard and removes it
	}
	return err
}

// markedBy tells a conflict with the work's own mark from any other.
func markedBy(store components.StateStore, key string, apply sendFunc) sendFunc {
	return func(ctx context.Context) error {
		err := apply(ctx)
		if !errors.Is(err, components.ErrConflict) {
			return err
		}
		if mark, err := store.Get(ctx, key); err != nil {
			return components.WithFate(components.InDoubt, err)
		} else if mark.Found {
			return components.ErrDuplicate
		}
		return err
	}
}

// guardedBy sends a write once, and if its reply is lost settles the matter as the relay would.
// If it had not landed, that is a conflict, since its guard is now spent.
func guardedBy(store components.StateStore, p *parcel, apply sendFunc) sendFunc {
	doubted := false
	return func(ctx context.Context) error {
		if !doubted {
			err := apply(ctx)
			doubted = components.FateOf(err) == components.InDoubt
			return err
		}
		landed, err := p.Guard.committed(ctx, store)
		switch {
		case err != nil || landed:
			return components.WithFate(components.InDoubt, err)
		case !p.stored(ctx):
			return errUnknowable // the relay may have delivered it, and deleted the guard
		}
		return components.ErrConflict
	}
}

// markBeside returns the write that marks work as done, together with a write to key.
//
// Redis Cluster takes it only in that key's slot, which a second run may not come
// to. So the mark's usual place is first given the name of where it will be.
func markBeside(ctx context.Context, store components.StateStore, key string, once components.Mark) (components.StateOp, error) {
	mark := components.StateOp{Key: markPrefix + once.Key, Value: []byte(markSet), TTL: max(once.TTL, apartWindow), FirstWrite: true}
	if _, slotted := store.(components.Resident); !slotted {
		return mark, nil
	}
	if marked, err := markedIn(ctx, store, once.Key); err != nil {
		return mark, err
	} else if marked {
		return mark, components.ErrDuplicate
	}
	pointer := components.StateOp{Key: mark.Key, TTL: mark.TTL}
	mark.Key = beside(key, "once||"+once.Key)
	pointer.Value = []byte(mark.Key)
	return mark, store.Apply(ctx, []components.StateOp{pointer})
}

// markedIn is [components.Backend.Marked] for a bare store.
func markedIn(ctx context.Context, store components.StateStore, key string) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, markTimeout)
	defer cancel()
	item, err := store.Get(ctx, markPrefix+key)
	if err == nil && item.Found && string(item.Value) != markSet {
		item, err = store.Get(ctx, string(item.Value))
	}
	return item.Found, err
}

// committed reports whether the guarded transaction committed. If it has not,
// it writes the guard itself, so that it never will.
func (g *guard) committed(ctx context.Context, store components.StateStore) (bool, error) {
	err := store.Apply(ctx, []components.StateOp{{Key: g.Key, Value: []byte(guardAbandoned), TTL: time.Hour, FirstWrite: true}})
	if !errors.Is(err, components.ErrConflict) {
		return false, err
	}
	item, err := store.Get(ctx, g.Key)
	return string(item.Value) == guardCommitted, err
}

// beside makes a key that Redis Cluster puts in the same slot as the given one.
// No app can name it, because it holds the separator that their keys may not.
func beside(key, name string) string {
	tag := key
	if _, rest, ok := strings.Cut(key, "{"); ok {
		if inner, _, ok := strings.Cut(rest, "}"); ok && inner != "" {
			tag = inner
		}
	}
	return "berth||{" + tag + "}||" + name
}
