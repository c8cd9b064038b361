package embedded

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/berth/berth/components"
)

// walkRange visits a range's live keys, up to through if that is set, until visit returns false.
func (s *stateStore) walkRange(r components.Range, through string, now int64, visit func(key string, stored []byte) bool) error {
	from, to := pageBounds(s.prefix, r.Base+r.Prefix, r.After)
	if through != "" {
		to = append(append(s.prefix, through...), 0)
	}
	if bytes.Compare(from, to) >= 0 {
		return nil
	}
	iter, err := s.db.kv.NewIter(&pebble.IterOptions{LowerBound: from, UpperBound: to})
	if err != nil {
		return err
	}
	base := len(s.prefix) + len(r.Base)
	for more := iter.First(); more; {
		key := iter.Key()
		if at := bytes.Index(key[base:], []byte(r.Separator)); at >= 0 && r.Separator != "" {
			more = iter.SeekGE(prefixEnd(key[:base+at+len(r.Separator)]))
		} else {
			more = (expired(iter.Value(), now) || visit(string(key[len(s.prefix):]), iter.Value())) && iter.Next()
		}
	}
	return iter.Close()
}

// Range implements [components.Ranger].
func (s *stateStore) Range(ctx context.Context, r components.Range, limit, maxBytes int) (entries []components.Entry, more bool, err error) {
	err = s.db.durably(ctx, func() error {
		return s.walkRange(r, "", time.Now().UnixMilli(), func(key string, stored []byte) bool {
			if more = len(entries) >= limit || maxBytes < 0; !more {
				entries = append(entries, components.Entry{Key: key, Item: itemOf(bytes.Clone(stored))})
				maxBytes -= len(stored) - stateHeaderSize
			}
			return !more
		})
	})
	return entries, more, err
}

// checkListing reads past the write in the making, since a listing is of what came before it.
func (s *stateStore) checkListing(w *write, listed *components.Listing) error {
	var keys []string
	err := s.walkRange(listed.Range, listed.Through, w.now, func(key string, _ []byte) bool {
		keys = append(keys, key)
		return len(keys) <= len(listed.Keys)
	})
	if err == nil && !slices.Equal(keys, listed.Keys) {
		return components.ErrConflict
	}
	return err
}
