package grpcapi

import (
	"context"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/block/secrets"
)

func (a *api) GetSecret(ctx context.Context, in *pb.GetSecretRequest) (*pb.GetSecretResponse, error) {
	secret, err := secrets.Get(components.WithMetadata(ctx, in.GetMetadata()), a.Caller, in.GetStoreName(), in.GetKey())
	return &pb.GetSecretResponse{Data: secret}, err
}

func (a *api) GetBulkSecret(ctx context.Context, in *pb.GetBulkSecretRequest) (*pb.GetBulkSecretResponse, error) {
	all, err := secrets.GetAll(components.WithMetadata(ctx, in.GetMetadata()), a.Caller, in.GetStoreName())
	reply := &pb.GetBulkSecretResponse{Data: make(map[string]*pb.SecretResponse, len(all))}
	for name, secret := range all {
		reply.Data[name] = &pb.SecretResponse{Secrets: secret}
	}
	return reply, err
}
