package components

import (
	"context"
	"time"
)

// StateStore keeps values by key.
type StateStore interface {
	Component
	// Get returns the zero Item for a key that is absent or has expired.
	// It never returns a value that a crash could still take back.
	Get(ctx context.Context, key string) (Item, error)
	// Apply makes all of the changes, in order, or none. Each condition sees
	// the changes before it. They are durable when Apply returns nil.
	Apply(ctx context.Context, ops []StateOp) error
}

// Item is a stored value.
type Item struct {
	Found   bool
	Value   []byte
	ETag    string    // may be empty for a value that another program wrote
	Expires time.Time // zero for never
	// Metadata is what a pluggable store says of the value.
	Metadata map[string]string `json:",omitempty"`
}

// OpKind says what a [StateOp] or [RecordOp] does.
type OpKind uint8

// The kinds of operation. Their numbers are stored.
const (
	Put OpKind = iota
	Delete
	// Check changes nothing, and fails with [ErrConflict] unless its conditions hold.
	Check
)

// KeepForever is the TTL that removes a key's expiry.
const KeepForever time.Duration = -1

// StateOp is one change to a [StateStore].
type StateOp struct {
	Kind  OpKind
	Key   string
	Value []byte
	// TTL sets the expiry of a Put. Zero takes the store's ttlInSeconds option,
	// and without one leaves any expiry as it is.
	TTL time.Duration

	// ETag, if set, must be the key's current one.
	ETag string
	// FirstWrite, without an ETag, makes a Put fail if the key exists.
	FirstWrite bool
	// Seen, if set, is what an earlier Get returned, found or not. The key must
	// not have changed since.
	Seen *Item

	// Listed, on a Check for a [Ranger], requires that a range still have the keys that it
	// had. It does not see the changes before it. Key is then the range's Base and Prefix.
	Listed *Listing `json:"-"`

	// Foreseen is the ETag that a [Foreseer] has chosen for a Put.
	Foreseen string `json:"-"`

	// Strong asks a store that has replicas not to answer before they have the change.
	Strong bool `json:",omitempty"`
	// JSON says that Value was given as a JSON document, which a [Featured] store may keep as one.
	JSON bool `json:",omitempty"`
	// Metadata is the caller's, for a [Featured] store.
	Metadata map[string]string `json:",omitempty"`
}

// Peeker is a [StateStore] that can show a value while it is still on its way
// to disk, so that transactions on one key need not wait for each other's sync.
type Peeker interface {
	// Peek is Get without the wait. Nothing may be made of the result until a
	// later Apply or [Backend.Commit] has returned nil, even one that only checks.
	Peek(ctx context.Context, key string) (Item, error)
}

// Foreseer is a [StateStore] that can tell what a write will leave, so that a transaction can build on one that
// is still on its way and commit in the same batch. Its backend takes [Batch.AlsoEnds].
type Foreseer interface {
	// Foresee returns what Get will, after an op that writes and has Seen. It may set the op's Foreseen.
	// It reports false if it cannot tell.
	Foresee(op *StateOp) (Item, bool)
}

// KeyLister is a [StateStore] whose keys can be walked.
type KeyLister interface {
	// Keys returns about limit keys with the prefix, and the cursor to go on
	// from. The cursor is "" at the start and at the end, and survives restarts.
	// A key that exists throughout a walk is returned at least once.
	Keys(ctx context.Context, prefix, cursor string, limit int) (keys []string, next string, err error)
}
