package postgres

import (
	"cmp"
	"context"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/berth/berth/components"
)

var (
	_ components.Ranger    = (*store)(nil)
	_ components.KeyLister = (*store)(nil)
)

// store is a state store in any table.
type store struct {
	link
	table *table
	ttl   time.Duration
}

func storeOf(s components.StateStore) *store {
	switch s := s.(type) {
	case *store:
		return s
	case *daprStore:
		return &s.store
	}
	return nil
}

// checkText refuses what a key of type text cannot hold.
func (s *store) checkText(key string) error {
	if s.table.Shared && (!utf8.ValidString(key) || strings.Contains(key, "\x00")) {
		return refuse("a key in Dapr's table must be UTF-8, with no zero byte")
	}
	return nil
}

// stored returns a key as the table has it.
func (s *store) stored(key string) (string, error) {
	if s.table.Shared {
		return key, s.checkText(key) // the server may fit in a longer one by compressing it, and Dapr may have done so
	}
	return s.space + key, checkLength("the key", len(s.space)+len(key))
}

func (s *store) ttlOf(op components.StateOp) int64 {
	if ttl := cmp.Or(op.TTL, s.ttl); ttl >= 0 {
		return millis(ttl)
	}
	return -1
}

func (s *store) Get(ctx context.Context, key string) (components.Item, error) {
	key, err := s.stored(key)
	if err != nil {
		return components.Item{}, err
	}
	return s.table.gets.submit(ctx, key, false)
}

func (s *store) Apply(ctx context.Context, ops []components.StateOp) error {
	return s.db.Commit(ctx, &components.Batch{State: []components.StateWrite{{Store: s, Ops: ops}}})
}

// Foresee implements [components.Foreseer].
func (s *store) Foresee(op *components.StateOp) (components.Item, bool) {
	if s.table.newETag == nil {
		return components.Item{}, false
	}
	op.Foreseen = s.table.newETag()
	return op.After(s.ttl, op.Foreseen), true
}

func (s *store) span(r components.Range) (keyRange, error) {
	span := keyRange{[]byte(s.space + r.Base + r.Prefix), []byte{}, int32(len(s.space) + len(r.Base)), []byte(r.Separator)}
	if r.After != "" {
		span.After = []byte(s.space + r.After)
	}
	return span, cmp.Or(s.checkText(r.Base+r.Prefix), s.checkText(r.After))
}

// Range implements [components.Ranger].
func (s *store) Range(ctx context.Context, r components.Range, limit, maxBytes int) ([]components.Entry, bool, error) {
	return s.list(ctx, r, limit, maxBytes, true)
}

func (s *store) list(ctx context.Context, r components.Range, limit, maxBytes int, withValues bool) (entries []components.Entry, more bool, err error) {
	span, err := s.span(r)
	if err != nil {
		return nil, false, err
	}
	found, err := collect[entry](ctx, s.db, reading, `SELECT * FROM berth.range_`+s.table.Suffix+`($1, $2, $3, $4)`, span, count(limit), maxBytes, withValues)
	for _, e := range found {
		if more = e.ETag == nil; !more {
			entries = append(entries, components.Entry{Key: string(e.Key[len(s.space):]), Item: e.item()})
		}
	}
	return entries, more, err
}

// Keys implements [components.KeyLister].
func (s *store) Keys(ctx context.Context, prefix, cursor string, limit int) (keys []string, next string, err error) {
	entries, more, err := s.list(ctx, components.Range{Prefix: prefix, After: cursor}, max(limit, 1), 0, false)
	for _, e := range entries {
		if keys = append(keys, e.Key); more {
			next = e.Key
		}
	}
	return keys, next, err
}
