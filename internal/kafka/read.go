package kafka

import (
	"context"
	"fmt"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/berth/berth/components"
)

// LastID implements [components.Browser].
func (b *Broker) LastID(ctx context.Context, topic string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	_, ends, err := b.extent(ctx, topic)
	return ends.String(), err
}

// Read implements [components.Browser]. Only the messages of one partition are in order.
func (b *Broker) Read(ctx context.Context, topic, after string, limit int) ([]components.Delivery, error) {
	return b.ReadUpTo(ctx, topic, after, "", limit)
}

// ReadUpTo implements [components.Log].
func (b *Broker) ReadUpTo(ctx context.Context, topic, after, last string, limit int) ([]components.Delivery, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	at, err := parseCursor(after)
	if err != nil {
		return nil, err
	}
	bound, err := parseCursor(last)
	if err != nil {
		return nil, err
	}
	starts, ends, err := b.extent(ctx, topic)
	if err != nil {
		return nil, err
	}
	dismissed, err := b.dismissedIn(ctx, topic)
	if err != nil {
		return nil, err
	}
	unread := map[int32]kgo.Offset{}
	for number := range ends {
		if last != "" {
			ends[number] = min(ends[number], bound[number])
		}
		if at[number] = dismissed[number].next(max(at[number], starts[number])); at[number] < ends[number] {
			unread[number] = kgo.NewOffset().At(at[number])
		}
	}
	if len(unread) == 0 {
		return nil, nil
	}

	reader, err := b.connect(append(b.fetching(), kgo.ConsumePartitions(map[string]map[int32]kgo.Offset{topic: unread}))...)
	if err != nil {
		return nil, err
	}
	defer reader.Close()
	var page []components.Delivery
	for remaining := len(unread); remaining > 0 && len(page) < limit; {
		fetches := reader.PollRecords(ctx, limit-len(page))
		if err := fetches.Err(); err != nil {
			return nil, fated(fmt.Errorf("reading topic %s: %w", topic, err))
		}
		for r := range fetches.RecordsAll() {
			number := r.Partition
			if r.Offset < at[number] || at[number] >= ends[number] {
				continue
			}
			shown := r.Offset < ends[number] && !r.Attrs.IsControl() && dismissed[number].next(r.Offset) == r.Offset
			if at[number] = min(dismissed[number].next(r.Offset+1), ends[number]); at[number] == ends[number] {
				remaining--
				reader.PauseFetchPartitions(map[string][]int32{topic: {number}})
			}
			if shown {
				d := b.delivery(r)
				d.Cursor = at.String()
				page = append(page, d)
			}
		}
	}
	return page, nil
}
