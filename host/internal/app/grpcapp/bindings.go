package grpcapp

import (
	"context"
	"slices"
	"strings"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/berth/berth/host/internal/app"
)

// TakesBinding implements [app.BindingReceiver].
func (a *App) TakesBinding(ctx context.Context, input app.Input) (bool, error) {
	if input.Declared {
		return true, nil
	}
	reply, err := a.callback.ListInputBindings(a.outgoing(ctx, nil), new(emptypb.Empty))
	if status.Code(err) == codes.Unimplemented {
		return false, nil
	}
	return slices.Contains(reply.GetBindings(), input.Name), failed(err)
}

// DeliverBinding implements [app.BindingReceiver].
func (a *App) DeliverBinding(ctx context.Context, event *app.BindingEvent) (app.BindingReply, error) {
	// A source's headers may be any bytes, and must not make its event undeliverable.
	metadata := make(map[string]string, len(event.Metadata))
	for name, value := range event.Metadata {
		metadata[strings.ToValidUTF8(name, "?")] = strings.ToValidUTF8(value, "?")
	}
	var reply *pb.BindingEventResponse
	err := a.call(ctx, nil, func(ctx context.Context) (err error) {
		reply, err = a.callback.OnBindingEvent(ctx, &pb.BindingEventRequest{Name: event.Name, Data: event.Data, Metadata: metadata})
		return err
	})
	return app.BindingReply{Data: reply.GetData(), To: reply.GetTo(), Parallel: reply.GetConcurrency() == pb.BindingEventResponse_PARALLEL}, failed(err)
}
