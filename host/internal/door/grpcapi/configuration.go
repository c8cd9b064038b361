package grpcapi

import (
	"context"
	"strings"

	commonpb "github.com/dapr/dapr/pkg/proto/common/v1"
	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/block/configuration"
	"github.com/berth/berth/host/internal/wire/fault"
)

func configurationItems(items components.ConfigurationItems) map[string]*commonpb.ConfigurationItem {
	out := make(map[string]*commonpb.ConfigurationItem, len(items))
	for key, item := range items {
		// A store may hold any bytes, and one such item must not hide the rest.
		out[strings.ToValidUTF8(key, "\ufffd")] = &commonpb.ConfigurationItem{
			Value: strings.ToValidUTF8(item.Value, "\ufffd"), Version: strings.ToValidUTF8(item.Version, "\ufffd"), Metadata: item.Metadata,
		}
	}
	return out
}

func (a *api) GetConfiguration(ctx context.Context, in *pb.GetConfigurationRequest) (*pb.GetConfigurationResponse, error) {
	items, err := configuration.Get(ctx, a.Caller, app.Watch{Store: in.GetStoreName(), Keys: in.GetKeys(), Metadata: in.GetMetadata()})
	return &pb.GetConfigurationResponse{Items: configurationItems(items)}, err
}

func (a *api) SubscribeConfiguration(in *pb.SubscribeConfigurationRequest, stream pb.Dapr_SubscribeConfigurationServer) error {
	// Only this goroutine sends, and the id goes first.
	changes := make(chan components.ConfigurationItems)
	subscription, err := a.Watches.Subscribe(stream.Context(), a.Caller, app.Watch{Store: in.GetStoreName(), Keys: in.GetKeys(), Metadata: in.GetMetadata()},
		func(ctx context.Context, _ string, changed components.ConfigurationItems) error {
			select {
			case changes <- changed:
				return nil
			case <-ctx.Done():
				return fault.Outage.On(ctx.Err())
			}
		})
	if err != nil {
		return err
	}
	defer a.Watches.Unsubscribe(subscription.ID) //nolint:errcheck // the app may have done so
	for changed := components.ConfigurationItems(nil); ; {
		if err := stream.Send(&pb.SubscribeConfigurationResponse{Id: subscription.ID, Items: configurationItems(changed)}); err != nil {
			return err
		}
		select {
		case changed = <-changes:
		case <-subscription.Done():
			return nil
		case <-stream.Context().Done():
			return nil
		}
	}
}

func (a *api) UnsubscribeConfiguration(_ context.Context, in *pb.UnsubscribeConfigurationRequest) (*pb.UnsubscribeConfigurationResponse, error) {
	if err := a.Watches.Unsubscribe(in.GetId()); err != nil {
		return &pb.UnsubscribeConfigurationResponse{Message: err.Error()}, nil
	}
	return &pb.UnsubscribeConfigurationResponse{Ok: true}, nil
}

func (a *api) GetConfigurationAlpha1(ctx context.Context, in *pb.GetConfigurationRequest) (*pb.GetConfigurationResponse, error) {
	return a.GetConfiguration(ctx, in)
}

func (a *api) SubscribeConfigurationAlpha1(in *pb.SubscribeConfigurationRequest, stream pb.Dapr_SubscribeConfigurationAlpha1Server) error {
	return a.SubscribeConfiguration(in, stream)
}

func (a *api) UnsubscribeConfigurationAlpha1(ctx context.Context, in *pb.UnsubscribeConfigurationRequest) (*pb.UnsubscribeConfigurationResponse, error) {
	return a.UnsubscribeConfiguration(ctx, in)
}
