package grpcapi

import (
	"context"
	"net/http"
	"strings"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/grpc"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app/grpcwire"
	"github.com/berth/berth/host/internal/block/bindings"
)

func (a *api) InvokeBinding(ctx context.Context, in *pb.InvokeBindingRequest) (*pb.InvokeBindingResponse, error) {
	out, err := bindings.Invoke(ctx, a.Caller, in.GetName(), components.BindingRequest{Operation: in.GetOperation(), Data: in.GetData(), Metadata: in.GetMetadata()})
	reply := &pb.InvokeBindingResponse{Data: out.Data, Metadata: make(map[string]string, len(out.Metadata))}
	// The metadata is in the headers too, since a failure has no reply.
	header := make(http.Header, len(out.Metadata))
	for name, value := range out.Metadata {
		reply.Metadata[strings.ToValidUTF8(name, "?")], header["metadata."+name] = strings.ToValidUTF8(value, "?"), []string{value}
	}
	_ = grpc.SetHeader(ctx, grpcwire.Metadata(header)) // nothing has been sent yet
	return reply, err
}
