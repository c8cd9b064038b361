package main

import (
	"context"
	"maps"
	"strings"
	"sync"

	"github.com/dapr/components-contrib/configuration"
	"github.com/dapr/components-contrib/metadata"
	commonpb "github.com/dapr/dapr/pkg/proto/common/v1"
	pb "github.com/dapr/dapr/pkg/proto/components/v1"
	runtimepb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"github.com/dapr/kit/logger"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"
)

// configurationServer serves the service that Berth adds to Dapr's protocol. docs/pluggable.md describes it.
type configurationServer struct {
	conn  *connection
	store configuration.Store
}

func configurationStore[T configuration.Store](construct func(logger.Logger) T) service {
	return func(c *connection) {
		s := &configurationServer{conn: c, store: construct(log)}
		c.RegisterService(&grpc.ServiceDesc{
			ServiceName: "berth.components.v1.ConfigurationStore",
			Methods:     []grpc.MethodDesc{method("Init", s.init), method("Get", s.get)},
			Streams:     []grpc.StreamDesc{{StreamName: "Subscribe", ServerStreams: true, Handler: s.subscribe}},
		}, nil)
	}
}

func method[Request any, Reply proto.Message](name string, serve func(context.Context, *Request) (Reply, error)) grpc.MethodDesc {
	return grpc.MethodDesc{MethodName: name, Handler: func(_ any, ctx context.Context, decode func(any) error, _ grpc.UnaryServerInterceptor) (any, error) {
		request := new(Request)
		if err := decode(request); err != nil {
			return nil, err
		}
		reply, err := serve(ctx, request)
		return reply, withoutSecrets(err)
	}}
}

func (s *configurationServer) init(ctx context.Context, in *pb.InitRequest) (*pb.InitResponse, error) {
	return new(pb.InitResponse), s.conn.open(ctx, s.store, in.GetMetadata(), func(base metadata.Base) error {
		return s.store.Init(ctx, configuration.Metadata{Base: base})
	})
}

func (s *configurationServer) get(ctx context.Context, in *runtimepb.GetConfigurationRequest) (*runtimepb.GetConfigurationResponse, error) {
	// A watch reads with its own metadata, and PostgreSQL's store would take the channel for a filter that nothing passes.
	given := writable(in.GetMetadata())
	maps.DeleteFunc(given, func(name, _ string) bool { return strings.EqualFold(name, "pgNotifyChannel") })
	out, err := s.store.Get(ctx, &configuration.GetRequest{Keys: in.GetKeys(), Metadata: given})
	if out == nil {
		return new(runtimepb.GetConfigurationResponse), err
	}
	return &runtimepb.GetConfigurationResponse{Items: itemsOf(out.Items)}, err
}

func (s *configurationServer) subscribe(_ any, stream grpc.ServerStream) error {
	ctx, in := stream.Context(), new(runtimepb.SubscribeConfigurationRequest)
	if err := stream.RecvMsg(in); err != nil {
		return err
	}
	var sending sync.Mutex
	send := func(items map[string]*configuration.Item) error {
		sending.Lock()
		defer sending.Unlock()
		return stream.SendMsg(&runtimepb.SubscribeConfigurationResponse{Items: itemsOf(items)})
	}
	id, err := s.store.Subscribe(ctx, &configuration.SubscribeRequest{Keys: in.GetKeys(), Metadata: writable(in.GetMetadata())},
		func(_ context.Context, change *configuration.UpdateEvent) error { return send(change.Items) })
	if err != nil {
		return err
	}
	if send(nil) == nil {
		<-ctx.Done()
	}
	return s.store.Unsubscribe(context.WithoutCancel(ctx), &configuration.UnsubscribeRequest{ID: id})
}

func itemsOf(items map[string]*configuration.Item) map[string]*commonpb.ConfigurationItem {
	out := make(map[string]*commonpb.ConfigurationItem, len(items))
	for key, item := range items {
		if out[key] = new(commonpb.ConfigurationItem); item != nil {
			out[key] = &commonpb.ConfigurationItem{Value: item.Value, Version: item.Version, Metadata: asText(item.Metadata)}
		}
	}
	return out
}
