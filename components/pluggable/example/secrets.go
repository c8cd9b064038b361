package main

import (
	"cmp"
	"context"

	componentspb "github.com/dapr/dapr/pkg/proto/components/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// secretServer offers each instance's own options as its secrets.
type secretServer struct {
	componentspb.UnimplementedSecretStoreServer
	instances[map[string]string]
}

func (s *secretServer) Init(ctx context.Context, in *componentspb.SecretStoreInitRequest) (*componentspb.SecretStoreInitResponse, error) {
	s.set(ctx, in.GetMetadata().GetProperties())
	return new(componentspb.SecretStoreInitResponse), nil
}

func (s *secretServer) Features(context.Context, *componentspb.FeaturesRequest) (*componentspb.FeaturesResponse, error) {
	return new(componentspb.FeaturesResponse), nil
}

func (s *secretServer) Get(ctx context.Context, in *componentspb.GetSecretRequest) (*componentspb.GetSecretResponse, error) {
	values, err := s.get(ctx)
	value, found := values[in.GetKey()]
	if !found {
		return nil, cmp.Or(err, status.Error(codes.NotFound, "no such secret"))
	}
	return &componentspb.GetSecretResponse{Data: map[string]string{in.GetKey(): value}}, nil
}

func (s *secretServer) BulkGet(ctx context.Context, _ *componentspb.BulkGetSecretRequest) (*componentspb.BulkGetSecretResponse, error) {
	values, err := s.get(ctx)
	reply := &componentspb.BulkGetSecretResponse{Data: map[string]*componentspb.SecretResponse{}}
	for name, value := range values {
		reply.Data[name] = &componentspb.SecretResponse{Secrets: map[string]string{name: value}}
	}
	return reply, err
}
