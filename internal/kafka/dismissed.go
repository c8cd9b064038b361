package kafka

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
)

// Kafka cannot delete one message, so a dead letter that has been replayed is noted instead. The
// note is the text that goes with a committed offset, in a group that nobody joins, so all hosts see it.
const (
	dismissedGroup  = "berth-replayed"
	dismissedFormat = "v1"
)

// span is the offsets from one up to, but not including, another.
type span struct{ from, to int64 }

// spans are in order, and do not touch.
type spans []span

// next returns the first offset from the given one that is in no span.
func (s spans) next(offset int64) int64 {
	for _, one := range s {
		if one.from <= offset && offset < one.to {
			return one.to
		}
	}
	return offset
}

func (s spans) with(added span) (merged spans) {
	all := append(slices.Clone(s), added)
	slices.SortFunc(all, func(a, b span) int { return cmp.Compare(a.from, b.from) })
	for _, one := range all {
		if last := len(merged) - 1; last >= 0 && one.from <= merged[last].to {
			merged[last].to = max(merged[last].to, one.to)
		} else {
			merged = append(merged, one)
		}
	}
	return merged
}

// String writes "v1 0-5 7-8".
func (s spans) String() string {
	text := []byte(dismissedFormat)
	for _, one := range s {
		text = fmt.Appendf(text, " %d-%d", one.from, one.to)
	}
	return string(text)
}

func parseSpans(text string) (s spans, _ error) {
	fields := strings.Split(text, " ")
	valid := fields[0] == dismissedFormat
	for _, field := range fields[1:] {
		first, second, _ := strings.Cut(field, "-")
		from, fromErr := strconv.ParseInt(first, 10, 64)
		to, toErr := strconv.ParseInt(second, 10, 64)
		s, valid = s.with(span{from, to}), valid && fromErr == nil && toErr == nil && from < to
	}
	if !valid {
		return nil, refusedf("group %s holds %.40q, which a newer Berth or another program wrote", dismissedGroup, text)
	}
	return s, nil
}

func (b *Broker) dismissedIn(ctx context.Context, topic string) (map[int32]spans, error) {
	committed, err := b.offsetsOf(ctx, topic, dismissedGroup)
	if errors.Is(err, kerr.GroupAuthorizationFailed) {
		return nil, nil // to read a topic needs no right to that group
	}
	if err != nil {
		return nil, fated(err)
	}
	dismissed := map[int32]spans{}
	for number, offset := range committed {
		if dismissed[number], err = parseSpans(offset.Metadata); err != nil {
			return nil, err
		}
	}
	return dismissed, nil
}

// Dismiss implements [components.Log].
func (b *Broker) Dismiss(ctx context.Context, topic, id string) error {
	number, offset, err := parseID(id)
	if err != nil {
		return err
	}
	b.dismissing.Lock()
	defer b.dismissing.Unlock()
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	dismissed, err := b.dismissedIn(ctx, topic)
	if err != nil {
		return err
	}
	starts, err := listOffsets(ctx, b.admin.ListStartOffsets, topic)
	if err != nil {
		return fated(err)
	}
	now := dismissed[number].with(span{offset, offset + 1})
	if start := starts[number]; start > 0 {
		now = now.with(span{0, start}) // what Kafka has deleted needs no spans of its own
	}
	var note kadm.Offsets
	note.Add(kadm.Offset{Topic: topic, Partition: number, At: now.next(0), LeaderEpoch: -1, Metadata: now.String()})
	if err := b.admin.CommitAllOffsets(ctx, dismissedGroup, note); err != nil {
		return fmt.Errorf("noting message %s in group %s: %w", id, dismissedGroup, err)
	}
	return nil
}
