package main

import (
	"context"

	"github.com/dapr/components-contrib/bindings"
	"github.com/dapr/components-contrib/metadata"
	pb "github.com/dapr/dapr/pkg/proto/components/v1"
	"github.com/dapr/kit/logger"
)

func input[T bindings.InputBinding](construct func(logger.Logger) T) service {
	return func(c *connection) { pb.RegisterInputBindingServer(c, &inputServer{conn: c, binding: construct(log)}) }
}

func output[T bindings.OutputBinding](construct func(logger.Logger) T) service {
	return func(c *connection) {
		pb.RegisterOutputBindingServer(c, &outputServer{conn: c, binding: construct(log)})
	}
}

// inputAndOutput gives each side a component of its own, as Dapr does.
func inputAndOutput[T interface {
	bindings.InputBinding
	bindings.OutputBinding
}](construct func(logger.Logger) T) service {
	return func(c *connection) {
		input(construct)(c)
		output(construct)(c)
	}
}

type inputServer struct {
	pb.UnimplementedInputBindingServer
	conn    *connection
	binding bindings.InputBinding
}

func (s *inputServer) Init(ctx context.Context, in *pb.InputBindingInitRequest) (*pb.InputBindingInitResponse, error) {
	return new(pb.InputBindingInitResponse), s.conn.open(ctx, s.binding, in.GetMetadata(), func(base metadata.Base) error {
		return s.binding.Init(ctx, bindings.Metadata{Base: base})
	})
}

func (s *inputServer) Read(stream pb.InputBinding_ReadServer) error {
	r := newRelay()
	deliver := func(_ context.Context, event *bindings.ReadResponse) ([]byte, error) {
		if event == nil {
			return nil, nil
		}
		return r.ask(func(id string) error {
			return stream.Send(&pb.ReadResponse{MessageId: id, Data: event.Data, Metadata: asText(event.Metadata), ContentType: orEmpty(event.ContentType)})
		})
	}
	return r.run(func() (string, answer, error) {
		ack, err := stream.Recv()
		return ack.GetMessageId(), answer{ack.GetResponseData(), failureOf(ack.GetResponseError())}, err
	}, func() error { return s.binding.Read(r.ctx, deliver) })
}

type outputServer struct {
	pb.UnimplementedOutputBindingServer
	conn    *connection
	binding bindings.OutputBinding
}

func (s *outputServer) Init(ctx context.Context, in *pb.OutputBindingInitRequest) (*pb.OutputBindingInitResponse, error) {
	return new(pb.OutputBindingInitResponse), s.conn.open(ctx, s.binding, in.GetMetadata(), func(base metadata.Base) error {
		return s.binding.Init(ctx, bindings.Metadata{Base: base})
	})
}

func (s *outputServer) ListOperations(context.Context, *pb.ListOperationsRequest) (*pb.ListOperationsResponse, error) {
	return &pb.ListOperationsResponse{Operations: names(s.binding.Operations())}, nil
}

func (s *outputServer) Invoke(ctx context.Context, in *pb.InvokeRequest) (*pb.InvokeResponse, error) {
	out, err := s.binding.Invoke(ctx, &bindings.InvokeRequest{Operation: bindings.OperationKind(in.GetOperation()), Data: in.GetData(), Metadata: writable(in.GetMetadata())})
	if out == nil {
		return new(pb.InvokeResponse), err
	}
	return &pb.InvokeResponse{Data: out.Data, Metadata: asText(out.Metadata), ContentType: orEmpty(out.ContentType)}, err
}
