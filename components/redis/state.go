package redis

import (
	"context"
	"strconv"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/option"
)

type stateStore struct {
	link
	ttl     time.Duration
	indexed bool
}

// StateStore opens a state.redis component. With the option keyIndex, which is
// for keys that only Berth writes, it is also a [components.Ranger].
func (p *Pool) StateStore(ctx context.Context, spec components.Spec) (components.StateStore, error) {
	options := option.Read(spec)
	ttl, indexed := options.StateTTL(), options.Bool("keyIndex")
	link, err := p.join(ctx, spec, options)
	if err != nil {
		return nil, err
	}
	// So that a strong write knows of the replicas, even if its first reading finds them gone.
	_, _ = link.pipe.read(ctx, link.prefix+formatKey, 0)
	store := &stateStore{link, ttl, indexed && link.atomic}
	if store.indexed {
		return indexedStore{store}, nil
	}
	return store, nil
}

func (s *stateStore) Get(ctx context.Context, name string) (components.Item, error) {
	key, err := s.userKey(name)
	if err != nil {
		return components.Item{}, err
	}
	var value, version any
	replies, err := s.pipe.do(ctx, repeatable, []any{"hmget", key, "data", "version"}, []any{"pttl", key})
	if err == nil {
		fields := list(replies[0].Val())
		value, version = fields[0], fields[1]
	} else if hasCode(err, "WRONGTYPE") {
		// Like Dapr, read a plain string that another program wrote.
		if replies, err = s.pipe.do(ctx, repeatable, []any{"get", key}, []any{"pttl", key}); err == nil {
			value = replies[0].Val()
		} else if hasCode(err, "WRONGTYPE") {
			err = wrongType(key)
		}
	}
	if value == nil {
		return components.Item{}, err
	}
	item := components.Item{Found: true, Value: []byte(text(value)), ETag: text(version)}
	if left := integer(replies[1].Val()); left >= 0 {
		item.Expires = time.Now().Add(time.Duration(left) * time.Millisecond)
	}
	return item, nil
}

func (s *stateStore) Apply(ctx context.Context, ops []components.StateOp) error {
	return s.Commit(ctx, &components.Batch{State: []components.StateWrite{{Store: s, Ops: ops}}})
}

// Foresee implements [components.Foreseer]. Each write adds one to the version.
func (s *stateStore) Foresee(op *components.StateOp) (components.Item, bool) {
	version, _ := strconv.ParseInt(op.Seen.ETag, 10, 53) // a key that has none starts at 1
	return op.After(s.ttl, strconv.FormatInt(version+1, 10)), true
}
