package grpcapi

import (
	"context"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
)

func (a *api) QueryStateAlpha1(ctx context.Context, in *pb.QueryStateRequest) (*pb.QueryStateResponse, error) {
	page, err := a.State.QueryDocument(ctx, a.Caller, in.GetStoreName(), []byte(in.GetQuery()), in.GetMetadata())
	reply := &pb.QueryStateResponse{Token: page.Next}
	for _, entry := range page.Entries {
		reply.Results = append(reply.Results, &pb.QueryStateItem{Key: entry.Key, Data: entry.Value, Etag: entry.ETag})
	}
	return reply, err
}
