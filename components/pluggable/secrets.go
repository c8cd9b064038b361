package pluggable

import (
	"context"

	componentspb "github.com/dapr/dapr/pkg/proto/components/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/berth/berth/components"
)

type secretStore struct {
	*instance
	client   componentspb.SecretStoreClient
	features []string
}

func openSecretStore(ctx context.Context, socket string, _ []string, spec components.Spec) (components.Component, error) {
	i, err := openInstance(ctx, socket, spec.Name, func(ctx context.Context, conn *grpc.ClientConn) error {
		_, err := componentspb.NewSecretStoreClient(conn).Init(ctx, &componentspb.SecretStoreInitRequest{Metadata: &componentspb.MetadataRequest{Properties: spec.Options}})
		return err
	})
	if err != nil {
		return nil, err
	}
	client := componentspb.NewSecretStoreClient(i)
	reply, _ := client.Features(ctx, new(componentspb.FeaturesRequest)) // a store that does not say claims none
	return &secretStore{i, client, reply.GetFeatures()}, nil
}

// Features implements [components.Featured].
func (s *secretStore) Features() []string { return s.features }

func (s *secretStore) Secret(ctx context.Context, name string) (components.Secret, error) {
	reply, err := s.client.Get(ctx, &componentspb.GetSecretRequest{Key: name, Metadata: components.MetadataOf(ctx)})
	if status.Code(err) == codes.NotFound || err == nil && len(reply.GetData()) == 0 {
		return nil, components.ErrNoSecret
	}
	return reply.GetData(), plain(err)
}

func (s *secretStore) Secrets(ctx context.Context) (map[string]components.Secret, error) {
	reply, err := s.client.BulkGet(ctx, &componentspb.BulkGetSecretRequest{Metadata: components.MetadataOf(ctx)})
	all := make(map[string]components.Secret, len(reply.GetData()))
	for name, secret := range reply.GetData() {
		all[name] = secret.GetSecrets()
	}
	return all, plain(err)
}
