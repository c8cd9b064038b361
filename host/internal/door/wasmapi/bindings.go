package wasmapi

import (
	"context"
	"errors"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/block/bindings"
	"github.com/berth/berth/host/internal/block/later"
	"github.com/berth/berth/host/internal/wire/fault"
)

// storedBinding starts a stored request for a binding, whose frame follows. No frame starts
// with a tag of 0, so it is told from a request over HTTP. The last byte is its format.
const storedBinding = "\x00\x00\x01"

func init() {
	provide(abi.OpBinding, invokeBinding)
	provide(abi.OpBindingLater, func(ctx context.Context, c call, in *abi.BindingLater) (abi.Frame, error) {
		if err := c.checkBinding(ctx, &in.Request); err != nil {
			return nil, err
		}
		request := later.Request{Target: in.Request.Operation + " binding " + in.Request.Name, Data: abi.Append([]byte(storedBinding), &in.Request)}
		if in.OwnRetries {
			request.Failure = constantRetries(in.RetryMillis, in.MaxRetries)
		}
		return nil, c.Later.Stage(ctx, c.Txn, request)
	})
}

func (c call) checkGrant(in *abi.BindingRequest) error {
	if !c.Grants.AllowsBinding(in.Name, in.Operation) {
		return fault.Denied.Errorf("the app has no grant for operation %.100q on this binding; deploy it with --allow-binding %.200s", in.Operation, in.Name)
	}
	return nil
}

// checkBinding has the handler hear now of what would be refused later.
func (c call) checkBinding(ctx context.Context, in *abi.BindingRequest) error {
	if err := c.checkGrant(in); err != nil {
		return err
	}
	_, err := bindings.Output(ctx, c.caller, in.Name, in.Operation)
	return missingBinding(err)
}

func missingBinding(err error) error {
	if errors.Is(err, bindings.ErrNoOutput) {
		return fault.NotFound.Errorf("%w", err)
	}
	return err
}

func (c call) sendToBinding(ctx context.Context, in *abi.BindingRequest) (components.BindingResponse, error) {
	if err := c.checkGrant(in); err != nil {
		return components.BindingResponse{}, err
	}
	return bindings.Invoke(ctx, c.caller, in.Name, components.BindingRequest{Operation: in.Operation, Data: in.Data, Metadata: app.PairMap(in.Metadata)})
}

func invokeBinding(ctx context.Context, c call, in *abi.BindingRequest) (abi.Frame, error) {
	out, err := c.sendToBinding(ctx, in)
	if err != nil {
		return nil, missingBinding(err)
	}
	if int64(len(out.Data)) > c.Limits.Body {
		return nil, fault.TooLarge.Errorf("the binding's answer is over the app's body limit of %d bytes", c.Limits.Body)
	}
	return &abi.BindingReply{Data: out.Data, Metadata: app.MapPairs(out.Metadata), ContentType: out.ContentType}, nil
}

// sendStoredBinding makes one attempt at a request that a handler has committed.
func (c call) sendStoredBinding(ctx context.Context, frame []byte, key string) error {
	var request abi.BindingRequest
	if err := abi.Decode(frame, &request); err != nil {
		return err
	}
	request.Metadata = withIdempotencyKey(request.Metadata, key)
	_, err := c.sendToBinding(ctx, &request)
	return err
}
