package components

import "context"

type metadataKey struct{}

// WithMetadata returns a context that carries the metadata of the call to Dapr's API which is being served.
func WithMetadata(ctx context.Context, metadata map[string]string) context.Context {
	if len(metadata) == 0 && MetadataOf(ctx) == nil {
		return ctx
	}
	return context.WithValue(ctx, metadataKey{}, metadata)
}

// MetadataOf returns that of a read, a transaction or a subscription, which must not be changed. A write's is in its [StateOp].
func MetadataOf(ctx context.Context) map[string]string {
	metadata, _ := ctx.Value(metadataKey{}).(map[string]string)
	return metadata
}

// Featured is a component that says what it can do, in Dapr's words, such as "TRANSACTIONAL".
type Featured interface {
	Features() []string
}

// BulkStore is a [StateStore] that takes many keys in one call, and promises nothing across them.
// Either method may fail with [ErrUnsupported].
type BulkStore interface {
	// GetEach returns an item or an error for each key, in order.
	GetEach(ctx context.Context, keys []string) ([]Item, []error, error)
	// ApplyEach makes changes that are all puts or all deletes. After an error, any of them may have been made.
	ApplyEach(ctx context.Context, ops []StateOp) error
}

// BoundedStore is a [StateStore] whose transactions have a limit.
type BoundedStore interface {
	// MaxOperations is 0 for none.
	MaxOperations() int
}

// Pauser is a [Consumer] that is sent messages before it asks for them.
type Pauser interface {
	// Pause stops new messages for the consumer's whole group, on every topic, until the group next
	// subscribes. Those on their way can still be received. It may fail with [ErrUnsupported].
	Pause(ctx context.Context) error
}

// Querier is a [StateStore] that answers queries in the form of Dapr's API itself.
type Querier interface {
	// Query searches the whole store, whoever wrote its keys. The token is for the next page. It may fail with [ErrUnsupported].
	Query(ctx context.Context, document []byte) (entries []Entry, token string, err error)
}
