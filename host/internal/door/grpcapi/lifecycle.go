package grpcapi

import (
	"context"
	"strings"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/berth/berth/host/internal/app/grpcwire"
	"github.com/berth/berth/host/internal/block"
	"github.com/berth/berth/host/internal/wire/fault"
)

func (a *api) GetMetadata(context.Context, *pb.GetMetadataRequest) (*pb.GetMetadataResponse, error) {
	m := a.Metadata()
	var active []*pb.ActiveActorsCount
	for _, census := range m.Actors {
		active = append(active, &pb.ActiveActorsCount{Type: census.Type, Count: int32(census.Count)})
	}
	reply := &pb.GetMetadataResponse{
		Id: m.ID, RuntimeVersion: m.RuntimeVersion, EnabledFeatures: m.EnabledFeatures, ExtendedMetadata: m.Extended,
		AppConnectionProperties: showConnection(m.Connection),
		ActiveActorsCount:       active, //nolint:staticcheck // SDKs still read it
		ActorRuntime: &pb.ActorRuntime{
			RuntimeStatus: pb.ActorRuntime_ActorRuntimeStatus(pb.ActorRuntime_ActorRuntimeStatus_value[m.ActorRuntime.Status]),
			ActiveActors:  active, HostReady: m.ActorRuntime.HostReady, Placement: m.ActorRuntime.Placement,
		},
	}
	for _, c := range m.Components {
		reply.RegisteredComponents = append(reply.RegisteredComponents, &pb.RegisteredComponents{Name: c.Name, Type: c.Type, Version: c.Version, Capabilities: c.Capabilities})
	}
	for _, subscription := range m.Subscriptions {
		reply.Subscriptions = append(reply.Subscriptions, showSubscription(subscription))
	}
	for _, endpoint := range m.HTTPEndpoints {
		reply.HttpEndpoints = append(reply.HttpEndpoints, &pb.MetadataHTTPEndpoint{Name: endpoint.Name})
	}
	for _, file := range m.Resiliencies {
		reply.Resiliencies = append(reply.Resiliencies, &pb.MetadataResiliency{Name: file.Name})
	}
	return reply, nil
}

func showConnection(c block.Connection) *pb.AppConnectionProperties {
	shown := &pb.AppConnectionProperties{Port: int32(c.Port), Protocol: c.Protocol, ChannelAddress: c.ChannelAddress, MaxConcurrency: int32(c.MaxConcurrency)}
	if h := c.Health; h != nil {
		shown.Health = &pb.AppConnectionHealthProperties{
			HealthCheckPath: h.Path, HealthProbeInterval: h.Interval, HealthProbeTimeout: h.Timeout, HealthThreshold: int32(h.Threshold),
		}
	}
	return shown
}

func showSubscription(s block.SubscriptionMetadata) *pb.PubsubSubscription {
	rules := new(pb.PubsubSubscriptionRules)
	for _, rule := range s.Rules {
		rules.Rules = append(rules.Rules, &pb.PubsubSubscriptionRule{Match: rule.Match, Path: rule.Path})
	}
	return &pb.PubsubSubscription{
		PubsubName: s.Pubsub, Topic: s.Topic, Metadata: s.Metadata, Rules: rules, DeadLetterTopic: s.DeadLetterTopic,
		Type: pb.PubsubSubscriptionType(pb.PubsubSubscriptionType_value[string(s.Type)]),
	}
}

func (a *api) SetMetadata(_ context.Context, in *pb.SetMetadataRequest) (*emptypb.Empty, error) {
	return done(fault.TooLarge.Wrap(a.Caller.SetExtended(in.GetKey(), in.GetValue())))
}

func (a *api) Shutdown(ctx context.Context, _ *pb.ShutdownRequest) (*emptypb.Empty, error) {
	a.Sidecar.Shutdown(strings.EqualFold(grpcwire.Incoming(ctx, "dapr-force-shutdown"), "true"))
	return done(nil)
}
