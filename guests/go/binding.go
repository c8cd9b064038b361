package berth

import (
	"github.com/berth/berth/abi"
	"github.com/berth/berth/guests/go/internal/link"
)

// Binding names a binding component, which joins the app to an outside system.
//
//	berth.Binding("nightly").Handle(func(e *berth.BindingEvent) ([]byte, error) {
//		return nil, berth.AfterCommit{}.Binding("mail", berth.BindingRequest{Operation: "create", Data: report})
//	})
type Binding string

// BindingHandler consumes an input binding's event. Without an error its effects are committed, and the reply
// goes to a source that takes one. Any error but one from [Drop] leaves the event to its source.
type BindingHandler func(e *BindingEvent) (reply []byte, err error)

// BindingEvent is an event of an input binding.
type BindingEvent struct {
	Binding Binding
	// ID is the same in each delivery of the event, whose effects then happen once. It is empty if the source has none.
	ID          string
	Data        []byte
	Metadata    map[string]string
	ContentType string
}

// BindingRequest is one operation on an output binding.
type BindingRequest struct {
	// Operation is one of those that the binding's type has, such as "create" or "get".
	Operation string
	Data      []byte
	Metadata  map[string]string
}

// BindingReply is an output binding's answer.
type BindingReply struct {
	Data        []byte
	Metadata    map[string]string
	ContentType string
}

var bindingHandlers []BindingHandler

// Handle registers the handler of an input binding.
func (b Binding) Handle(handler BindingHandler) {
	link.Handle(abi.CallBinding, serveBinding)
	link.Manifest.Bindings = append(link.Manifest.Bindings, string(b))
	bindingHandlers = append(bindingHandlers, handler)
}

func serveBinding(in *abi.BindingEvent) (abi.Frame, error) {
	reply, err := bindingHandlers[in.Handler](&BindingEvent{Binding(in.Name), in.ID, in.Data, toMap(in.Metadata), in.ContentType})
	return &abi.BindingReply{Data: reply}, err
}

// Invoke carries out an operation at once, and so again if the handler runs again. It needs a grant.
func (b Binding) Invoke(r BindingRequest) (BindingReply, error) {
	var reply abi.BindingReply
	err := link.Call(abi.OpBinding, new(r.frame(b)), &reply)
	return BindingReply{reply.Data, toMap(reply.Metadata), reply.ContentType}, err
}

// Binding is [Binding.Invoke], after the commit. It is tried until the binding
// reports success, each time with the same Idempotency-Key in its metadata.
func (a AfterCommit) Binding(b Binding, r BindingRequest) error {
	frame := abi.BindingLater{Request: r.frame(b)}
	if a.Retry != nil {
		frame.OwnRetries, frame.RetryMillis, frame.MaxRetries = true, a.Retry.Interval.Milliseconds(), int64(a.Retry.Max)
	}
	return link.Call(abi.OpBindingLater, &frame, nil)
}

func (r BindingRequest) frame(b Binding) abi.BindingRequest {
	frame := abi.BindingRequest{Name: string(b), Operation: r.Operation, Data: r.Data}
	for name, value := range r.Metadata {
		frame.Metadata = append(frame.Metadata, abi.Pair{Name: name, Value: value})
	}
	return frame
}
