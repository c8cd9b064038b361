package txn

import (
	"context"
	"errors"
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
)

func (c *Coordinator) commitToBareStore(ctx context.Context, t *Txn, anchor step, others []step) error {
	later, err := checkApart(ctx, others)
	if err != nil {
		return err
	}
	store, ops := anchor.store(), slices.Clip(anchor.State)

	var onceKey string
	if once := t.seal.Once; once.Key != "" {
		onceKey = beside(ops[0].Key, "once||"+once.Key)
		ops = append(ops, components.StateOp{Key: onceKey, Value: []byte("1"), TTL: max(once.TTL, apartWindow), FirstWrite: true})
	}

	var pending *parcel
	if len(later) > 0 {
		system, err := c.system.Backend()
		if err != nil {
			return err
		}
		pending = newParcel(t.caller, system, later)
		pending.Guard = &guard{Store: anchor.Component, Key: beside(ops[0].Key, "outbox||"+pending.id)}
		put, err := pending.put(ctx)
		if err != nil {
			return err
		}
		if err := system.Commit(ctx, &components.Batch{Records: []components.RecordOp{put}}); err != nil {
			return err
		}
		ops = append(ops, components.StateOp{Key: pending.Guard.Key, Value: []byte(guardCommitted), TTL: components.KeepForever, FirstWrite: true})
	}

	err = commitVia(ctx, anchor.target, func(ctx context.Context) error { return store.Apply(ctx, ops) })
	if errors.Is(err, components.ErrConflict) {
		if pending != nil {
			_ = pending.remove(ctx) // failing that, the relay finds no guard and removes it
		}
		if onceKey != "" {
			if mark, getErr := store.Get(ctx, onceKey); getErr == nil && mark.Found {
				return components.ErrDuplicate
			}
		}
	}
	if err != nil {
		return err
	}
	t.seal.recorded = true
	if pending != nil {
		c.deliverNow(ctx, pending)
	}
	return nil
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
