package berthtest

import (
	"slices"
	"strconv"

	"github.com/berth/berth/abi"
	berth "github.com/berth/berth/guests/go"
	"github.com/berth/berth/guests/go/internal/link"
)

// Output stands in for an output binding.
type Output func(berth.BindingRequest) (berth.BindingReply, error)

// SetOutput has output answer a binding's operations, and grants it to the guest.
// A request for after the commit reaches it once, when the handler has succeeded.
func (h *Host) SetOutput(b berth.Binding, output Output) { h.outputs[b] = output }

// DeliverBinding hands an event to its binding's handler, and returns what that does.
func (h *Host) DeliverBinding(e berth.BindingEvent) ([]byte, error) {
	h.t.Helper()
	index := slices.Index(link.Manifest.Bindings, string(e.Binding))
	if index < 0 {
		h.t.Fatalf("no handler takes binding %s", e.Binding)
	}
	var reply abi.BindingReply
	err := h.runFor(owner{}, abi.CallBinding, &abi.BindingEvent{
		Handler: int64(index), Name: string(e.Binding), ID: e.ID, Data: e.Data, Metadata: toPairs(e.Metadata), ContentType: e.ContentType,
	}, &reply)
	return reply.Data, err
}

func toPairs(metadata map[string]string) (pairs []abi.Pair) {
	for name, value := range metadata {
		pairs = append(pairs, abi.Pair{Name: name, Value: value})
	}
	return pairs
}

func (h *Host) output(in *abi.BindingRequest) (Output, berth.BindingRequest, *abi.Error) {
	request := berth.BindingRequest{Operation: in.Operation, Data: in.Data, Metadata: map[string]string{}}
	for _, pair := range in.Metadata {
		request.Metadata[pair.Name] = pair.Value
	}
	if output := h.outputs[berth.Binding(in.Name)]; output != nil {
		return output, request, nil
	}
	return nil, request, failure(abi.CodeDenied, "binding %s is not granted: add it with SetOutput", in.Name)
}

func init() {
	provide(abi.OpBinding, func(h *Host, in *abi.BindingRequest) (abi.Frame, *abi.Error) {
		output, request, refusal := h.output(in)
		if refusal != nil {
			return nil, refusal
		}
		reply, err := output(request)
		if err != nil {
			return nil, failure(abi.CodeFailed, "%v", err)
		}
		return &abi.BindingReply{Data: reply.Data, Metadata: toPairs(reply.Metadata), ContentType: reply.ContentType}, nil
	})
	provide(abi.OpBindingLater, func(h *Host, in *abi.BindingLater) (abi.Frame, *abi.Error) {
		output, request, refusal := h.output(&in.Request)
		if refusal != nil {
			return nil, refusal
		}
		if request.Metadata[abi.IdempotencyKey] == "" {
			request.Metadata[abi.IdempotencyKey] = strconv.FormatInt(h.next(), 10)
		}
		h.onCommit(func() {
			if _, err := output(request); err != nil {
				h.t.Logf("binding %s failed after the commit: %v", in.Request.Name, err)
			}
		})
		return nil, nil
	})
}
