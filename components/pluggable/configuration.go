package pluggable

import (
	"context"
	"time"

	commonpb "github.com/dapr/dapr/pkg/proto/common/v1"
	componentspb "github.com/dapr/dapr/pkg/proto/components/v1"
	runtimepb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/grpc"

	"github.com/berth/berth/components"
)

// configurationService is Berth's addition to the protocol. Its messages are all Dapr's.
const configurationService = "berth.components.v1.ConfigurationStore"

// resubscribeWait is the pause before a watch whose stream has broken is started again.
const resubscribeWait = 500 * time.Millisecond

type configurationStore struct{ *instance }

func openConfigurationStore(ctx context.Context, socket string, _ []string, spec components.Spec) (components.Component, error) {
	i, err := openInstance(ctx, socket, spec.Name, func(ctx context.Context, conn *grpc.ClientConn) error {
		request := &componentspb.InitRequest{Metadata: &componentspb.MetadataRequest{Properties: spec.Options}}
		return conn.Invoke(ctx, "/"+configurationService+"/Init", request, new(componentspb.InitResponse))
	})
	if err != nil {
		return nil, err
	}
	return configurationStore{i}, nil
}

func (s configurationStore) Configuration(ctx context.Context, keys []string) (components.ConfigurationItems, error) {
	reply := new(runtimepb.GetConfigurationResponse)
	err := s.Invoke(ctx, "/"+configurationService+"/Get", &runtimepb.GetConfigurationRequest{StoreName: s.name, Keys: keys, Metadata: components.MetadataOf(ctx)}, reply)
	return itemsOf(reply.GetItems()), plain(err)
}

func itemsOf(given map[string]*commonpb.ConfigurationItem) components.ConfigurationItems {
	items := make(components.ConfigurationItems, len(given))
	for key, item := range given {
		items[key] = components.ConfigurationItem{Value: item.GetValue(), Version: item.GetVersion(), Metadata: item.GetMetadata()}
	}
	return items
}

// changeStream is one subscription, and the items as they were once it had begun.
type changeStream struct {
	grpc.ClientStream
	known components.ConfigurationItems
	end   context.CancelFunc
}

func (s configurationStore) subscribe(ctx context.Context, keys []string) (c changeStream, err error) {
	ctx, c.end = context.WithCancel(ctx)
	if c.ClientStream, err = s.NewStream(ctx, &grpc.StreamDesc{ServerStreams: true}, "/"+configurationService+"/Subscribe"); err == nil {
		// If sending fails, receiving says why. The first message only confirms.
		_ = c.SendMsg(&runtimepb.SubscribeConfigurationRequest{StoreName: s.name, Keys: keys, Metadata: components.MetadataOf(ctx)})
		err = c.RecvMsg(new(runtimepb.SubscribeConfigurationResponse))
	}
	if err = plain(err); err == nil {
		c.known, err = s.Configuration(ctx, keys)
	}
	if err != nil {
		c.end()
	}
	return c, err
}

func (c changeStream) pass(changed func(components.ConfigurationItems)) {
	defer c.end()
	for message := new(runtimepb.SubscribeConfigurationResponse); c.RecvMsg(message) == nil; {
		items := itemsOf(message.GetItems())
		for key, item := range items {
			if c.known[key] = item; item.Value == "" {
				delete(c.known, key)
			}
		}
		if len(items) > 0 {
			changed(items)
		}
	}
}

// Watch subscribes again when the component has restarted, and reports what changed meanwhile.
func (s configurationStore) Watch(ctx context.Context, keys []string, changed func(components.ConfigurationItems)) error {
	stream, err := s.subscribe(ctx, keys)
	if err != nil {
		return err
	}
	go func() {
		for stream.pass(changed); !s.closed.Load(); {
			select {
			case <-time.After(resubscribeWait):
			case <-ctx.Done():
				return
			}
			if next, err := s.subscribe(ctx, keys); err == nil {
				if missed := next.known.Since(stream.known); len(missed) > 0 {
					changed(missed)
				}
				stream = next
				stream.pass(changed)
			}
		}
	}()
	return nil
}
