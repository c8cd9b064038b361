package redis

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/berth/berth/components"
)

var (
	commitScript = newScript("commit", atMostOnce)
	errForeign   = errors.New("the batch names a component that is not in this Redis")
)

// plan is a batch as the keys and arguments of lua/commit.lua, which describes them.
type plan struct {
	*backend
	keys []string
	args []any
}

func (b *backend) Commit(ctx context.Context, batch *components.Batch) error {
	p := plan{backend: b}
	err := errors.Join(
		p.marks(batch.Marks), p.state(batch.State), p.records(batch.Records),
		p.publications(batch.Publish), p.acks(batch.Acks),
	)
	if err == nil && len(batch.Marks)+len(batch.Records) > 0 {
		err = b.stamp(ctx)
	}
	if err != nil || len(p.keys) == 0 {
		return err
	}
	reply, err := b.pipe.run(ctx, commitScript, p.keys, p.args...)
	if err != nil {
		return err
	}
	switch outcome := list(reply); text(outcome[0]) {
	case "duplicate":
		return components.ErrDuplicate
	case "conflict":
		return components.ErrConflict
	case "type":
		return wrongType(text(outcome[1]))
	}
	for _, ack := range batch.Acks {
		ack.Consumer.(*consumer).settle(ack.ID)
	}
	return nil
}

func wrongType(key string) error {
	return fmt.Errorf("%w: Redis key %q holds another type of value (RedisJSON documents are not read)", components.ErrUnsupported, key)
}

func (p *plan) add(key string, args ...any) {
	p.keys = append(p.keys, key)
	p.args = append(p.args, args...)
}

func (p *plan) marks(marks []components.Mark) error {
	for _, mark := range marks {
		if mark.TTL <= 0 {
			return errors.New("a mark needs a positive TTL")
		}
		p.add(p.prefix+markKeys+mark.Key, "mark", millis(mark.TTL))
	}
	return nil
}

func (p *plan) state(writes []components.StateWrite) error {
	for _, write := range writes {
		store, ok := write.Store.(*stateStore)
		if !ok || store.backend != p.backend {
			return errForeign
		}
		for _, op := range write.Ops {
			key, err := store.userKey(op.Key)
			if err != nil {
				return err
			}
			if op.ETag != "" {
				if _, err := strconv.ParseUint(op.ETag, 10, 64); err != nil {
					return components.ErrInvalidETag
				}
			}
			if op.TTL == 0 {
				op.TTL = store.ttl
			}
			ttl := millis(op.TTL)
			if op.TTL < 0 {
				ttl = -1
			}
			var seen, seenETag, seenValue string
			if op.Seen != nil && op.Seen.Found {
				seen, seenETag, seenValue = "found", op.Seen.ETag, string(op.Seen.Value)
			} else if op.Seen != nil {
				seen = "absent"
			}
			mustBeNew := op.FirstWrite && op.ETag == "" && op.Kind == components.Put
			p.add(key, "state", int(op.Kind), string(op.Value), ttl, op.ETag, mustBeNew, seen, seenETag, seenValue)
		}
	}
	return nil
}

func (p *plan) records(ops []components.RecordOp) error {
	for _, op := range ops {
		stored := ""
		if op.Kind == components.Put {
			if op.Revision == "" {
				return errors.New("a record needs a revision")
			}
			stored = encodeRecord(op.Record)
		}
		p.add(p.prefix+recordKeys+op.Table, "record", int(op.Kind), op.Key, stored, op.IfRevision, op.IfAbsent, op.IfNotDue)
		p.keys = append(p.keys, p.prefix+orderKeys+op.Table, p.prefix+dueKeys+op.Table)
	}
	return nil
}

func (p *plan) publications(publications []components.Publication) error {
	for _, publication := range publications {
		broker, ok := publication.Broker.(*broker)
		if !ok || broker.backend != p.backend {
			return errForeign
		}
		key, err := broker.admit(publication.Topic)
		if err != nil {
			return err
		}
		p.add(key, "publish", string(publication.Message.Data), encodeMetadata(publication.Message.Metadata))
	}
	return nil
}

func (p *plan) acks(acks []components.Ack) error {
	for _, ack := range acks {
		c, ok := ack.Consumer.(*consumer)
		if !ok || c.broker.backend != p.backend {
			return errForeign
		}
		// Redis would only find this out after the batch's other writes.
		if _, err := parseID(ack.ID); err != nil {
			return err
		}
		p.add(c.key, "ack", c.group, ack.ID)
	}
	return nil
}
