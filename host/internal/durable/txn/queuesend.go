package txn

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/berth/berth/components"
)

// queueBatch is how many records are read from the queue at once.
const queueBatch = 256

// outgoing is a record of the queue that this host may send.
type outgoing struct {
	components.Record
	queued
	lane, stamp string
	sent        bool
}

// send publishes what it may of the records, which are the fronts of lanes that the
// caller has locked, and removes those. It returns their keys. ctx must end within [outboxTurn].
func (q queue) send(ctx context.Context, fronts []components.Record) (sent []string, err error) {
	if len(fronts) == 0 {
		return nil, nil
	}
	batch, err := q.claim(ctx, fronts)
	slices.SortFunc(batch, func(a, b *outgoing) int { return strings.Compare(a.stamp, b.stamp) })
	for rest := slices.Clone(batch); len(rest) > 0; {
		first := &rest[0].Step
		var together []*outgoing
		rest = slices.DeleteFunc(rest, func(o *outgoing) bool {
			// A backend takes several topics in one write.
			joins := o.Step.target == first.target && (o.Step.Topic == first.Topic || first.backend != nil)
			if joins {
				together = append(together, o)
			}
			return joins
		})
		if ctx.Err() != nil {
			err = cmp.Or(err, ctx.Err())
			break
		}
		began := time.Now()
		failure := publishInOrder(ctx, together)
		answered := slices.ContainsFunc(together, func(o *outgoing) bool { return o.sent })
		q.queues.noteSilence(together[0].lane, !answered && time.Since(began) > outboxTurn/2)
		err = cmp.Or(err, failure)
	}

	var removal components.Batch
	for _, o := range batch {
		if o.sent {
			sent = append(sent, o.Key)
			removal.Records = append(removal.Records, deletion(queueTable(q.owner), o.Key))
		}
	}
	if len(sent) == 0 {
		return nil, err
	}
	noting, cancel := context.WithTimeout(components.Finishing(context.WithoutCancel(ctx)), outboxLease)
	defer cancel()
	return sent, errors.Join(err, persist(noting, func(ctx context.Context) error { return q.home.Commit(ctx, &removal) }))
}

func deletion(table, key string) components.RecordOp {
	return components.RecordOp{Kind: components.Delete, Table: table, Record: components.Record{Key: key}}
}

// claim returns the records up to the first in each lane that must wait, leased for a whole turn.
// It may return some with an error, which is then about the others.
func (q queue) claim(ctx context.Context, fronts []components.Record) (batch []*outgoing, failure error) {
	now, err := q.home.Now(ctx)
	if err != nil {
		return nil, err
	}
	var claims components.Batch
	stopped, revision := "", q.queues.revision()
	for _, record := range fronts {
		o := &outgoing{Record: record}
		if o.lane, o.stamp = splitKey(record.Key); o.lane == stopped {
			continue
		}
		if ready, err := q.open(ctx, o, now); !ready {
			stopped, failure = o.lane, cmp.Or(failure, err)
			continue
		}
		// A parcel that is given up takes its messages with it, so the claim also shows that it was not.
		if batch = append(batch, o); o.After != "" || !q.fresh(record, now) {
			claim := components.RecordOp{Table: queueTable(q.owner), Record: record, IfRevision: record.Revision}
			claim.Revision, claim.Due = revision, now.Add(outboxLease)
			claims.Records = append(claims.Records, claim)
		}
	}
	if len(claims.Records) == 0 {
		return batch, failure
	}
	if err := q.home.Commit(components.Finishing(ctx), &claims); errors.Is(err, components.ErrConflict) {
		return nil, failure
	} else if err != nil {
		return nil, err
	}
	return batch, failure
}

func (q queue) free(record components.Record, now time.Time) bool {
	return strings.HasPrefix(record.Revision, q.queues.holder) || !record.Due.After(now)
}

// fresh reports whether a free record's lease outlasts a turn.
func (queue) fresh(record components.Record, now time.Time) bool {
	return record.Due.Sub(now) > outboxTurn
}

// open decodes a record, and reports whether it can be sent now.
func (q queue) open(ctx context.Context, o *outgoing, now time.Time) (ready bool, err error) {
	if !q.free(o.Record, now) {
		return false, nil
	}
	if err := json.Unmarshal(o.Value, &o.queued); err != nil {
		return false, fmt.Errorf("outbox record %s: %w", o.Key, err)
	}
	if o.Format != queueFormat || o.Step.Message == nil {
		return false, fmt.Errorf("outbox record %s has format %d, which needs a newer Berth", o.Key, o.Format)
	}
	if err := q.find(q.owner, &o.Step); err != nil || o.After == "" {
		return err == nil, err
	}
	parcel, err := q.home.Record(ctx, outboxTable(q.owner), o.After)
	return err == nil && parcel.Revision == "", err
}

// publishInOrder sends one broker's messages. One that is refused holds up only its own lane.
func publishInOrder(ctx context.Context, batch []*outgoing) (refusal error) {
	if len(batch) > 1 && batch[0].Step.batches() {
		err := publish(ctx, batch)
		if partial, ok := errors.AsType[*components.PartialError](err); ok {
			err = partial.Err
		}
		if components.FateOf(err) != components.Refused {
			return err
		}
	}
	stopped := map[string]bool{}
	for _, o := range batch {
		if o.sent || stopped[o.lane] {
			continue
		}
		switch err := publish(ctx, []*outgoing{o}); {
		case err == nil, errors.Is(err, components.ErrDuplicate):
			o.sent = true
		case components.FateOf(err) == components.Refused:
			stopped[o.lane], refusal = true, err
		default:
			return err
		}
	}
	return refusal
}

// publish makes one call, and notes which messages it has sent. In a backend each has a mark, and so arrives once.
func publish(ctx context.Context, batch []*outgoing) (err error) {
	first := &batch[0].Step
	if first.backend != nil {
		var write components.Batch
		for _, o := range batch {
			o.Step.addTo(&write)
			write.Marks = append(write.Marks, components.Mark{Key: OnceKey(o.Key), TTL: messageWindow})
		}
		err = CommitOnce(ctx, first.backend, &write)
	} else {
		messages := make([]components.Message, len(batch))
		for i, o := range batch {
			messages[i] = *o.Step.Message
		}
		err = first.target.Impl.(components.Broker).Publish(ctx, first.Topic, messages)
	}
	partial, _ := errors.AsType[*components.PartialError](err)
	for i, o := range batch {
		o.sent = err == nil || partial != nil && i < len(partial.Published) && partial.Published[i]
	}
	return err
}
