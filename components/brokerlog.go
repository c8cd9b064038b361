package components

import "context"

// Log is a [Browser] whose topics have partitions, and whose messages cannot be deleted.
type Log interface {
	Browser
	// Group is [Browser.Groups] for one group, which costs less.
	Group(ctx context.Context, topic, group string) (GroupStatus, error)
	// ReadUpTo is [Browser.Read] without what was published after [Browser.LastID] returned last.
	ReadUpTo(ctx context.Context, topic, after, last string, limit int) ([]Delivery, error)
	// Dismiss has reads pass over a message from now on. Groups still get it.
	Dismiss(ctx context.Context, topic, id string) error
}

// BulkConsumer is a [Consumer] of partitions that can hand out several messages of one.
type BulkConsumer interface {
	// ReceiveBulk is [Consumer.Receive] for a caller that keeps each partition in order itself.
	ReceiveBulk(ctx context.Context, limit int) ([]Delivery, error)
}

// Vetter is a [Broker] that can tell a message which it would refuse without sending it.
// A transaction then fails before it commits, and an outbox sends in batches.
type Vetter interface {
	Vet(topic string, message Message) error
}

// PartialError is the error of a [Broker.Publish] that is known to have taken some of its messages.
type PartialError struct {
	// Published says which, by their place in the call.
	Published []bool
	// Err is what became of the others.
	Err error
}

func (e *PartialError) Error() string { return e.Err.Error() }

// Unwrap adds [ErrInDoubt], since to send the whole call again would repeat a part.
func (e *PartialError) Unwrap() []error { return []error{e.Err, ErrInDoubt} }
