package components

import (
	"context"
	"time"
)

// Backend is a place that several components share. It commits to all of them
// at once, and keeps the host's own records: jobs, reminders, leases, the outbox.
//
// Two components are in the same place if their Backends compare equal.
type Backend interface {
	// Commit makes all of the batch's changes or none. They are durable when it
	// returns nil. A set mark is reported before any conflict.
	Commit(ctx context.Context, batch *Batch) error
	// Marked reports whether a committed batch set the mark, and it has not expired.
	Marked(ctx context.Context, key string) (bool, error)

	// Record returns the zero Record if there is none.
	Record(ctx context.Context, table, key string) (Record, error)
	// Records returns up to limit records in key order: those with the prefix
	// whose keys sort after the given one.
	Records(ctx context.Context, table, prefix, after string, limit int) ([]Record, error)
	// Due returns up to limit records that are due at or before the given time,
	// earliest first. Its cost does not grow with the size of the table.
	Due(ctx context.Context, table string, until time.Time, limit int) ([]Record, error)
	// Now reads the clock that every user of this backend shares.
	Now(ctx context.Context) (time.Time, error)
}

// Resident is a [StateStore] or [Broker] that lives in a [Backend].
type Resident interface {
	// Backend returns nil if, as configured, the component cannot join a batch.
	Backend() Backend
}

// BackendOf returns the backend that c lives in, or nil.
func BackendOf(c Component) Backend {
	if resident, ok := c.(Resident); ok {
		return resident.Backend()
	}
	return nil
}

// Batch is one atomic write. Its stores, brokers and consumers must all come
// from the backend that commits it.
type Batch struct {
	Marks   []Mark
	State   []StateWrite
	Publish []Publication
	Acks    []Ack
	Records []RecordOp
	// Ends, if its Consumer is set, is acknowledged on condition that nobody has
	// done so yet. Otherwise the batch fails with [ErrAcknowledged].
	Ends Ack
	// AlsoEnds are further ones, after Ends, for the backend of a [Foreseer].
	AlsoEnds []Ack

	// Ordered, if set, may be called once the batch is certain to precede any
	// later one, before it is durable. See [Peeker].
	Ordered func()
}

// Mark makes a batch commit only once: while the mark lasts, another batch
// that carries it fails with [ErrDuplicate].
type Mark struct {
	Key string
	TTL time.Duration
}

// StateWrite is a batch's changes to one store.
type StateWrite struct {
	Store StateStore
	Ops   []StateOp
}

// Publication is a message for a topic.
type Publication struct {
	Broker  Broker
	Topic   string
	Message Message
}

// Ack acknowledges a delivery, as [Consumer.Ack] does.
type Ack struct {
	Consumer Consumer
	ID       string
}

// Record is an entry in one of the host's tables.
type Record struct {
	Key   string
	Value []byte
	// Revision is chosen by the writer, is never empty, and is new with each
	// write. A writer therefore knows it without reading the record back.
	Revision string
	// Due, kept to the millisecond, lists the record in [Backend.Due]. Zero does not.
	Due time.Time
}

// RecordOp is one change to a table. Delete and Check use only the record's Key.
type RecordOp struct {
	Kind  OpKind
	Table string
	Record

	// IfRevision, if set, must be the stored record's revision.
	IfRevision string
	// IfAbsent requires that there be no such record.
	IfAbsent bool
	// IfNotDue requires a stored record whose Due is still ahead on the
	// backend's clock. With IfRevision, it proves that a lease is still held.
	IfNotDue bool
}
