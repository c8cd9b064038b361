package redis

import (
	"context"
	"slices"
	"time"

	"github.com/berth/berth/components"
)

// Redis keeps no order among its keys. So a store with the option keyIndex has a
// sorted set of their names, from the first time that it is listed. Every commit
// keeps that up, which only holds if no other program writes the store's keys.

const (
	// rangeSteps bounds the work of one script, which holds up the server.
	rangeSteps = 2000
	indexPage  = 500
)

var (
	rangeScript = newScript("range", repeatable, "walk")
	indexScript = newScript("index", repeatable)
)

// indexedStore is a state store that can be listed.
type indexedStore struct{ *stateStore }

// indexKeys returns the keys of the index's state, its names, and the times at which they expire.
func (s *stateStore) indexKeys() []string {
	base := s.prefix + indexKeys + s.space
	return []string{base + "state", base + "names", base + "expiries"}
}

// walkArgs describes a range to lua/walk.lua.
func (s *stateStore) walkArgs(r components.Range, through string) []any {
	from, to := lexBounds(r.Base+r.Prefix, r.After)
	if through != "" {
		to = "[" + through
	}
	return []any{s.prefix + s.space, len(r.Base), r.Separator, from, to}
}

// Range implements [components.Ranger].
func (s indexedStore) Range(ctx context.Context, r components.Range, limit, maxBytes int) (entries []components.Entry, more bool, err error) {
	args := s.walkArgs(r, "")
	for {
		reply, err := s.pipe.run(ctx, rangeScript, s.indexKeys(), append(slices.Clip(args), limit-len(entries), maxBytes, rangeSteps)...)
		if err != nil {
			return nil, false, err
		}
		outcome := list(reply)
		for fields := range slices.Chunk(outcome[2:], 4) {
			entry := components.Entry{Key: text(fields[0]), Item: components.Item{Found: true, Value: []byte(text(fields[1])), ETag: text(fields[2])}}
			if left := integer(fields[3]); left >= 0 {
				entry.Expires = time.Now().Add(time.Duration(left) * time.Millisecond)
			}
			entries, maxBytes = append(entries, entry), maxBytes-len(entry.Value)
		}
		switch state := text(outcome[0]); state {
		case "unindexed":
			return nil, false, components.ErrUnindexed
		case "tired":
			args[3] = outcome[1]
		default:
			return entries, state == "more", nil
		}
	}
}

// BuildIndex implements [components.Indexer]. It raises the format, so that no host which would not keep the index can start.
func (s indexedStore) BuildIndex(ctx context.Context) error {
	step := func(action string, names ...string) error {
		keys := append(s.indexKeys(), s.prefix+formatKey)
		_, err := s.pipe.run(ctx, indexScript, keys, spread([]any{action, s.prefix + s.space, indexedFormat}, names)...)
		return err
	}
	if err := step("begin"); err != nil {
		return err
	}
	for cursor, more := "", true; more; more = cursor != "" {
		names, next, err := s.Keys(ctx, "", cursor, indexPage)
		if err == nil {
			err = step("add", names...)
		}
		if cursor = next; err != nil {
			return err
		}
	}
	return step("end")
}
