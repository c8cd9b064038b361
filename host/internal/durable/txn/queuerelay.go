package txn

import (
	"cmp"
	"context"
	"slices"

	"github.com/berth/berth/components"
)

// pastAll sorts after every character of a queue's keys.
const pastAll = "~"

// relay goes through the queue once, and sends what its transactions have not. It goes by
// key and not by age, so that a lane which is stuck cannot keep the others from being seen.
func (q queue) relay(ctx context.Context) {
	var failure error
	for after := ""; ctx.Err() == nil; {
		page, err := q.page(ctx, after)
		if err != nil || len(page) == 0 {
			break // if the backend is down, its users are being told
		}
		sent, err := q.relayPage(ctx, after, page)
		failure = cmp.Or(err, failure)
		switch lane, _ := splitKey(page[len(page)-1].Key); {
		case len(sent) > 0 && err == nil: // those lanes may have more
		case len(sent) == 0 && err != nil && components.FateOf(err) != components.Refused:
			after = destinationOf(lane) + pastAll
		default:
			after = lane + pastAll
		}
	}
	if failure != nil && ctx.Err() == nil {
		q.owner.Logger.Warn("the outbox could not be delivered, and will be tried again", "error", failure)
	}
}

func destinationOf(key string) string { return key[:min(len(key), destinationSize)] }

// page returns records of one topic, so that a broker that hangs takes only its own turn.
func (q queue) page(ctx context.Context, after string) ([]components.Record, error) {
	ctx, cancel := context.WithTimeout(ctx, relayEvery)
	defer cancel()
	if after == "" {
		ctx = components.Patient(ctx)
	}
	page, err := q.home.Records(ctx, queueTable(q.owner), "", after, queueBatch)
	if end := slices.IndexFunc(page, func(r components.Record) bool { return destinationOf(r.Key) != destinationOf(page[0].Key) }); end > 0 {
		page = page[:end]
	}
	return page, err
}

// relayPage sends the lanes of a page that nobody is at work on.
func (q queue) relayPage(ctx context.Context, after string, page []components.Record) (sent []string, err error) {
	ctx, cancel := context.WithTimeout(ctx, outboxTurn)
	defer cancel()
	now, err := q.home.Now(ctx)
	if err != nil {
		return nil, err
	}
	held, previous := lockSet{table: &q.queues.sending}, ""
	defer held.release()
	for _, record := range page {
		lane, _ := splitKey(record.Key)
		if lane != previous && q.free(record, now) && !q.fresh(record, now) {
			held.extend([]string{lane})
		}
		previous = lane
	}
	if len(held.locks) == 0 {
		return nil, nil
	}
	// Some may have been sent before the lanes were locked.
	if page, err = q.page(ctx, after); err != nil {
		return nil, err
	}
	return q.send(ctx, slices.DeleteFunc(page, func(record components.Record) bool {
		lane, _ := splitKey(record.Key)
		return held.lacks(lane)
	}))
}
