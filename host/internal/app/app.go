package app

import (
	"context"
	"errors"

	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/wire/envelope"
)

// App is a user's program: a wasm module, or a process behind a port.
type App interface {
	Invoker
	Receiver
	// Subscriptions returns those that the app itself declares.
	Subscriptions(ctx context.Context) ([]config.Subscription, error)
	// Close frees the channel, after calls in progress. It does not stop a process.
	Close()
}

// Invoker answers calls. A reply is not an error, whatever its status.
type Invoker interface {
	// Invoke may change the request's Header. The caller closes the reply's Body.
	Invoke(ctx context.Context, request *Request) (*Response, error)
}

// Receiver consumes events.
type Receiver interface {
	// Deliver returns nil for success, an error that wraps [ErrDrop] to end the
	// event's deliveries, and any other error to have it again.
	Deliver(ctx context.Context, event *Event) error
}

// BulkReceiver is a [Receiver] that can take several events of one route at once.
type BulkReceiver interface {
	// DeliverBulk returns one outcome for each event, as Deliver would.
	DeliverBulk(ctx context.Context, events []*Event) []error
}

// BulkEventType is the type that an ordinary app is told a batch has.
const BulkEventType = "com.dapr.event.sent.bulk"

// ErrNoStatus is the outcome of an entry that the answer to its batch left out.
var ErrNoStatus = errors.New("the app's reply has no status for this entry")

// ErrDrop means that an app does not want an event again.
var ErrDrop = errors.New("dropped by the app")

// Event is one delivery of a CloudEvent.
type Event struct {
	Pubsub, Topic string
	// Route is the path that the subscription's rules chose.
	Route string
	// JSON is the whole CloudEvent, and Envelope is its parse.
	JSON     []byte
	Envelope envelope.Event
	// Raw, for a subscription to raw payloads, is the message that JSON wraps.
	Raw []byte
	// Tenant is whose event it is, or empty.
	Tenant   string
	Metadata map[string]string
	Attempt  int
	Seal     txn.Seal
	// Sent lets the next event follow, to a stream, before this one has its outcome. It is never nil for one.
	Sent func()
}
