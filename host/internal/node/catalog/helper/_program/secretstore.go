package main

import (
	"context"

	"github.com/dapr/components-contrib/metadata"
	"github.com/dapr/components-contrib/secretstores"
	pb "github.com/dapr/dapr/pkg/proto/components/v1"
	"github.com/dapr/kit/logger"
)

type secretServer struct {
	pb.UnimplementedSecretStoreServer
	conn  *connection
	store secretstores.SecretStore
}

func secretStore[T secretstores.SecretStore](construct func(logger.Logger) T) service {
	return func(c *connection) { pb.RegisterSecretStoreServer(c, &secretServer{conn: c, store: construct(log)}) }
}

func (s *secretServer) Init(ctx context.Context, in *pb.SecretStoreInitRequest) (*pb.SecretStoreInitResponse, error) {
	return new(pb.SecretStoreInitResponse), s.conn.open(ctx, s.store, in.GetMetadata(), func(base metadata.Base) error {
		return s.store.Init(ctx, secretstores.Metadata{Base: base})
	})
}

func (s *secretServer) Features(context.Context, *pb.FeaturesRequest) (*pb.FeaturesResponse, error) {
	return &pb.FeaturesResponse{Features: names(s.store.Features())}, nil
}

func (s *secretServer) Get(ctx context.Context, in *pb.GetSecretRequest) (*pb.GetSecretResponse, error) {
	out, err := s.store.GetSecret(ctx, secretstores.GetSecretRequest{Name: in.GetKey(), Metadata: writable(in.GetMetadata())})
	return &pb.GetSecretResponse{Data: out.Data}, err
}

func (s *secretServer) BulkGet(ctx context.Context, in *pb.BulkGetSecretRequest) (*pb.BulkGetSecretResponse, error) {
	out, err := s.store.BulkGetSecret(ctx, secretstores.BulkGetSecretRequest{Metadata: writable(in.GetMetadata())})
	reply := &pb.BulkGetSecretResponse{Data: map[string]*pb.SecretResponse{}}
	for name, secret := range out.Data {
		reply.Data[name] = &pb.SecretResponse{Secrets: secret}
	}
	return reply, err
}
