package components

import (
	"context"
	"errors"
	"strings"
)

// Ranger is a [StateStore] that lists its keys in the order of their bytes, and
// can make a commit depend on a listing. See [StateOp.Listed].
type Ranger interface {
	// Range returns the first entries of a range: up to limit, and none after the one that
	// passes maxBytes of values. Its cost does not grow with the size of the store.
	Range(ctx context.Context, r Range, limit, maxBytes int) (entries []Entry, more bool, err error)
}

// Indexer is a [Ranger] that answers [ErrUnindexed] until it has built an index.
type Indexer interface {
	// BuildIndex indexes the keys that are there, while the store stays in use.
	BuildIndex(ctx context.Context) error
}

// ErrUnindexed is how an [Indexer] asks for BuildIndex.
var ErrUnindexed = WithFate(NotAttempted, errors.New("the store's keys have not been indexed yet"))

// Range is the keys that start with Base and then Prefix, and sort after After.
type Range struct {
	Base, Prefix string
	// After is a whole key, or empty to start at the first.
	After string
	// Separator, if set, leaves out the keys that have it after Base. All that
	// are the same up to a separator are passed over in one step.
	Separator string
}

// Holds reports whether a key belongs to the range.
func (r Range) Holds(key string) bool {
	rest, based := strings.CutPrefix(key, r.Base)
	return based && strings.HasPrefix(rest, r.Prefix) && key > r.After && (r.Separator == "" || !strings.Contains(rest, r.Separator))
}

// Entry is a key with its value.
type Entry struct {
	Key string
	Item
}

// Listing is the keys that a range had, up to and including Through, or to its end if that is empty.
type Listing struct {
	Range
	Through string
	Keys    []string
}
