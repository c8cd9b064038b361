package redis

import (
	"context"
	"crypto/sha1"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/berth/berth/components"
)

var (
	commitScript = newScript("commit", atMostOnce, "walk")
	errForeign   = refused("the batch names a component that is not in this Redis")
)

// plan is a batch as the keys and arguments of lua/commit.lua, which describes them.
type plan struct {
	*backend
	keys []string
	args []any

	// writes is false if there are only conditions. size counts the values and messages.
	writes, publishes, strong, stamps bool
	size                              int
}

func (b *backend) Commit(ctx context.Context, batch *components.Batch) error {
	p := plan{backend: b}
	err := errors.Join(
		p.marks(batch.Marks), p.state(batch.State), p.records(batch.Records),
		p.publications(batch.Publish), p.acks("ack", batch.Acks...), p.acks("ends", batch.Ends), p.acks("ends", batch.AlsoEnds...),
	)
	if err != nil || len(p.keys) == 0 {
		return err
	}
	ownKeys := len(batch.Marks)+len(batch.Records) > 0
	if p.writes && (ownKeys && b.stampDue() || b.atomic && (p.strong || b.replicas.Load() > 0)) {
		p.stamp()
	}
	if err = p.run(ctx); err == nil {
		settle(batch.Acks...)
		settle(batch.AlsoEnds...)
	}
	if err == nil || errors.Is(err, components.ErrAcknowledged) && len(batch.AlsoEnds) == 0 {
		settle(batch.Ends)
	}
	return err
}

func settle(acks ...components.Ack) {
	for _, ack := range acks {
		if ack.Consumer != nil {
			ack.Consumer.(*consumer).settle(ack.ID)
		}
	}
}

func (p *plan) run(ctx context.Context) error {
	if finishing := components.IsFinishing(ctx); p.publishes || finishing && p.size > 0 {
		if err := p.makeRoom(ctx, p.keys[0], p.size, p.publishes); err != nil {
			return err
		}
	}
	if p.writes && components.IsFinishing(ctx) {
		p.args = append([]any{"finishing"}, p.args...)
	}
	how, err := p.effect(ctx)
	if err != nil {
		return err
	}
	reply, err := p.pipe.run(ctx, commitScript.with(how), p.keys, p.args...)
	if err != nil {
		return err
	}
	if p.stamps {
		p.stamped.Store(time.Now().UnixNano())
	}
	switch outcome := list(reply); text(outcome[0]) {
	case "duplicate":
		return components.ErrDuplicate
	case "acknowledged":
		return components.ErrAcknowledged
	case "conflict":
		return components.ErrConflict
	case "type":
		return wrongType(text(outcome[1]))
	}
	return nil
}

// effect has a strong write wait for every replica, unless the options give a number.
func (p *plan) effect(ctx context.Context) (effect, error) {
	switch how := p.write(); {
	case !p.writes:
		return repeatable, nil
	case !p.strong || how.replicas > 0:
		return how, nil
	}
	now, err := p.pipe.read(ctx, p.keys[0], 0)
	return effect{replicas: now.replicas}, err
}

// stamp goes first, so that it is written even if a condition fails.
func (p *plan) stamp() {
	p.stamps = true
	p.keys = append([]string{p.prefix + formatKey}, p.keys...)
	p.args = append([]any{"stamp", formatVersion}, p.args...)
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
			return refused("a mark needs a positive TTL")
		}
		p.writes = true
		p.add(p.prefix+markKeys+mark.Key, "mark", millis(mark.TTL))
	}
	return nil
}

func (p *plan) state(writes []components.StateWrite) error {
	for _, write := range writes {
		store, ok := write.Store.(*stateStore)
		if indexed, is := write.Store.(indexedStore); is {
			store, ok = indexed.stateStore, true
		}
		if !ok || store.backend != p.backend {
			return errForeign
		}
		if store.indexed {
			p.keys, p.args = append(p.keys, store.indexKeys()...), append(p.args, "index", store.prefix+store.space)
		} else if len(writes) > 1 {
			p.args = append(p.args, "unindexed")
		}
		for _, op := range write.Ops {
			if op.Listed != nil {
				if err := p.listing(store, op.Listed); err != nil {
					return err
				}
				continue
			}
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
			p.writes, p.strong, p.size = p.writes || op.Kind != components.Check, p.strong || op.Strong, p.size+len(op.Value)
			mustBeNew := op.FirstWrite && op.ETag == "" && op.Kind == components.Put
			p.add(key, "state", int(op.Kind), string(op.Value), ttl, op.ETag, mustBeNew, seen, seenETag, seenValue)
		}
	}
	return nil
}

func (p *plan) listing(store *stateStore, listed *components.Listing) error {
	if !store.indexed {
		return fmt.Errorf("listing keys is %w", components.ErrUnsupported)
	}
	digest := sha1.New() // the one hash that scripts have
	for _, key := range listed.Keys {
		fmt.Fprintf(digest, "%d:%s", len(key), key)
	}
	p.args = append(append(append(p.args, "listing"), store.walkArgs(listed.Range, listed.Through)...), len(listed.Keys), hex.EncodeToString(digest.Sum(nil)))
	return nil
}

func (p *plan) records(ops []components.RecordOp) error {
	for _, op := range ops {
		stored := ""
		if op.Kind == components.Put {
			if op.Revision == "" {
				return refused("a record needs a revision")
			}
			stored = encodeRecord(op.Record)
		}
		p.writes = p.writes || op.Kind != components.Check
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
		p.writes, p.publishes, p.size = true, true, p.size+sizeOf(publication.Message)
		p.add(key, "publish", string(publication.Message.Data), encodeMetadata(publication.Message.Metadata))
	}
	return nil
}

func (p *plan) acks(operation string, acks ...components.Ack) error {
	for _, ack := range acks {
		if ack.Consumer == nil && operation == "ends" {
			continue
		}
		c, ok := ack.Consumer.(*consumer)
		if !ok || c.broker.backend != p.backend {
			return errForeign
		}
		// Redis would only find this out after the batch's other writes.
		if _, err := parseID(ack.ID); err != nil {
			return err
		}
		p.writes = true
		p.add(c.key, operation, c.Group, ack.ID)
	}
	return nil
}
