package pluggable

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"time"

	componentspb "github.com/dapr/dapr/pkg/proto/components/v1"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"

	"github.com/berth/berth/components"
)

// maxEvents is how many of an input's events are with the app at once. A component that wants order sends one at a time.
const maxEvents = 1000

var (
	inputService  = componentspb.InputBinding_ServiceDesc.ServiceName
	outputService = componentspb.OutputBinding_ServiceDesc.ServiceName
)

// twoWay is a binding that is both. Only its output has anything to close.
type twoWay struct {
	*output
	input input
}

func (b twoWay) Read(ctx context.Context, handle components.BindingHandler) error {
	return b.input.Read(ctx, handle)
}

func openBinding(ctx context.Context, socket string, services []string, spec components.Spec) (components.Component, error) {
	reads, writes, err := components.Directions(spec.Options)
	if err != nil {
		return nil, err
	}
	reads, writes = reads && slices.Contains(services, inputService), writes && slices.Contains(services, outputService)
	in := input{socket, spec}
	switch {
	case writes:
		out, err := openOutput(ctx, socket, spec)
		if err != nil {
			return nil, err
		}
		if reads {
			return twoWay{out, in}, nil
		}
		return out, nil
	case reads:
		tried, err := in.open(ctx) // so that bad options are heard of now
		if err != nil {
			return nil, err
		}
		return in, tried.Close()
	}
	return io.NopCloser(nil), nil
}

type output struct {
	*instance
	operations []string
}

func openOutput(ctx context.Context, socket string, spec components.Spec) (*output, error) {
	i, err := openInstance(ctx, socket, spec.Name, func(ctx context.Context, conn *grpc.ClientConn) error {
		_, err := componentspb.NewOutputBindingClient(conn).Init(ctx, &componentspb.OutputBindingInitRequest{Metadata: &componentspb.MetadataRequest{Properties: spec.Options}})
		return err
	})
	if err != nil {
		return nil, err
	}
	reply, err := componentspb.NewOutputBindingClient(i).ListOperations(ctx, new(componentspb.ListOperationsRequest))
	if err != nil {
		i.Close()
		return nil, fmt.Errorf("the binding did not list its operations: %w", plain(err))
	}
	return &output{i, reply.GetOperations()}, nil
}

func (o *output) Operations() []string { return o.operations }

func (o *output) Invoke(ctx context.Context, request components.BindingRequest) (components.BindingResponse, error) {
	reply, err := componentspb.NewOutputBindingClient(o.instance).Invoke(ctx, &componentspb.InvokeRequest{Operation: request.Operation, Data: request.Data, Metadata: request.Metadata})
	return components.BindingResponse{Data: reply.GetData(), Metadata: reply.GetMetadata(), ContentType: reply.GetContentType()}, plain(err)
}

// input has a connection only while it is read, so that the component holds no events for an app that takes none.
type input struct {
	socket string
	spec   components.Spec
}

func (in input) open(ctx context.Context) (*instance, error) {
	return openInstance(ctx, in.socket, in.spec.Name, func(ctx context.Context, conn *grpc.ClientConn) error {
		_, err := componentspb.NewInputBindingClient(conn).Init(ctx, &componentspb.InputBindingInitRequest{Metadata: &componentspb.MetadataRequest{Properties: in.spec.Options}})
		return err
	})
}

// Read gives events no ID: the protocol's is only for the answer, and is new in each delivery.
func (in input) Read(ctx context.Context, handle components.BindingHandler) error {
	i, err := in.open(ctx)
	if err != nil {
		return err
	}
	defer i.Close()
	// The stream outlasts ctx, so that the answers which have been sent arrive.
	lifetime, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	stream, err := componentspb.NewInputBindingClient(i).Read(lifetime)
	if err != nil {
		return plain(err)
	}

	var sending sync.Mutex
	var handlers errgroup.Group
	handlers.SetLimit(maxEvents)
	ctx, takeBack := context.WithCancel(ctx)
	defer handlers.Wait() //nolint:errcheck // they return none
	defer takeBack()

	// handling is held for reading by each event, so that the stream is closed after the last answer.
	var handling sync.RWMutex
	context.AfterFunc(ctx, func() {
		time.AfterFunc(closeWait, cancel)
		handling.Lock()
		defer handling.Unlock()
		_ = stream.CloseSend() // receiving says what is wrong
	})
	for {
		event, err := stream.Recv()
		if err != nil {
			return fmt.Errorf("the component's stream of events has ended: %w", plain(err))
		}
		handlers.Go(func() error {
			handling.RLock()
			defer handling.RUnlock()
			if ctx.Err() != nil {
				return nil
			}
			reply, err := handle(ctx, components.BindingEvent{Data: event.GetData(), Metadata: event.GetMetadata(), ContentType: event.GetContentType()})
			answer := &componentspb.ReadRequest{MessageId: event.GetMessageId(), ResponseData: reply}
			if err != nil {
				answer.ResponseError = &componentspb.AckResponseError{Message: strings.ToValidUTF8(err.Error(), "?")}
			}
			sending.Lock()
			defer sending.Unlock()
			_ = stream.Send(answer) // if it is lost, the component delivers again
			return nil
		})
	}
}

func (input) Close() error { return nil }
