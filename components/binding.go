package components

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"
)

// A binding joins an app to an outside system. It is an [OutputBinding], an [InputBinding] or a [Timetable], or
// an output and one of the others. Opening one does not start its input.

// OutputBinding carries out operations on an outside system.
type OutputBinding interface {
	Component
	// Operations names what Invoke takes, such as "create". The host refuses any other.
	Operations() []string
	// Invoke carries out one operation. With an error it may still return what the system answered.
	Invoke(ctx context.Context, req BindingRequest) (BindingResponse, error)
}

// BindingRequest is one operation for an [OutputBinding].
type BindingRequest struct {
	Operation string
	Data      []byte
	// Metadata is the caller's, with the trace's "traceparent" and "tracestate". It must not be changed.
	Metadata map[string]string
}

// BindingResponse is an [OutputBinding]'s answer.
type BindingResponse struct {
	Data        []byte
	Metadata    map[string]string
	ContentType string
}

// InputBinding brings events from an outside system.
type InputBinding interface {
	Component
	// Read passes events to handle until ctx ends, and returns once every call of handle has. It may make
	// many calls at once, and keeps whatever order its source has. After an error it is called again.
	Read(ctx context.Context, handle BindingHandler) error
}

// BindingHandler delivers an event to the app, with the retries that its resiliency policy allows, and waits
// while the app is away. Nil means that the event is done with. After an error the binding leaves the event
// with its source, if it can, to come again. The reply is the app's, for a source that takes one.
// A handler stops early when ctx ends, so a binding ends it to take the event back.
type BindingHandler func(ctx context.Context, event BindingEvent) (reply []byte, err error)

// BindingEvent is what an [InputBinding] brings.
type BindingEvent struct {
	// ID is the same each time that this event is delivered, to any host, and is shared with no other event of
	// this binding. With it, a wasm handler's effects happen once. It is empty if the source has no such thing.
	ID          string
	Data        []byte
	Metadata    map[string]string
	ContentType string
}

// Timetable is an input binding whose events are moments. The host's scheduler fires each once in a cluster.
type Timetable interface {
	Component
	// Schedule is written as a job's is.
	Schedule() string
	// Event is what the app is sent for a moment.
	Event(due time.Time) BindingEvent
}

// Directions reads a binding's option "direction". Without it, a binding works in both.
func Directions(options Options) (input, output bool, err error) {
	given := strings.Fields(strings.ToLower(strings.ReplaceAll(options.Get("direction"), ",", " ")))
	if slices.ContainsFunc(given, func(word string) bool { return word != "input" && word != "output" }) {
		return false, false, errors.New(`option direction must be input, output or "input, output"`)
	}
	return len(given) == 0 || slices.Contains(given, "input"), len(given) == 0 || slices.Contains(given, "output"), nil
}
