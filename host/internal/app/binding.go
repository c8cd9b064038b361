package app

import (
	"context"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/durable/txn"
)

// BindingReceiver is an [App] that takes the events of input bindings.
type BindingReceiver interface {
	// TakesBinding reports whether the app has a handler for the input.
	TakesBinding(ctx context.Context, input Input) (bool, error)
	// DeliverBinding's error is as for [Receiver.Deliver].
	DeliverBinding(ctx context.Context, event *BindingEvent) (BindingReply, error)
}

// Input names an input binding to an app.
type Input struct {
	Name string
	// Route is the component's option of that name, or empty.
	Route string
	// Declared says that the component's direction names it an input, so that an ordinary app is not asked.
	Declared bool
}

// Path returns where an HTTP app takes the input's events.
func (i Input) Path() string {
	if i.Route != "" {
		return i.Route
	}
	return i.Name
}

// BindingEvent is one delivery of an input binding's event.
type BindingEvent struct {
	Input
	components.BindingEvent
	Seal *txn.Seal
}

// BindingReply is an app's answer to a [BindingEvent].
type BindingReply struct {
	Data []byte
	// To names the output bindings that are to be sent the data, in turn unless Parallel is set.
	To       []string
	Parallel bool
}
