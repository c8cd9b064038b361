package main

import (
	"context"
	"time"

	componentspb "github.com/dapr/dapr/pkg/proto/components/v1"

	"github.com/berth/berth/components"
)

type pubsubServer struct {
	componentspb.UnimplementedPubSubServer
	instances[string] // each one's consumer group
	broker            components.Broker
}

func (s *pubsubServer) Init(ctx context.Context, in *componentspb.PubSubInitRequest) (*componentspb.PubSubInitResponse, error) {
	s.set(ctx, in.GetMetadata().GetProperties()["consumerID"])
	return new(componentspb.PubSubInitResponse), nil
}

func (s *pubsubServer) Features(context.Context, *componentspb.FeaturesRequest) (*componentspb.FeaturesResponse, error) {
	return new(componentspb.FeaturesResponse), nil
}

func (s *pubsubServer) Publish(ctx context.Context, in *componentspb.PublishRequest) (*componentspb.PublishResponse, error) {
	return new(componentspb.PublishResponse), s.broker.Publish(ctx, in.GetTopic(), []components.Message{{Data: in.GetData(), Metadata: in.GetMetadata()}})
}

// PullMessages is told a topic, and then pushes its messages while acknowledgements come back.
func (s *pubsubServer) PullMessages(stream componentspb.PubSub_PullMessagesServer) error {
	ctx, cancel := context.WithCancel(stream.Context())
	defer cancel()
	group, err := s.get(ctx)
	if err != nil {
		return err
	}
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	topic := first.GetTopic()
	consumer, err := s.broker.Subscribe(ctx, components.Subscription{Topic: topic.GetName(), Group: group, Latest: topic.GetMetadata()["startFrom"] == "latest"})
	if err != nil {
		return err
	}
	defer consumer.Close() // what was not acknowledged goes to the group's next consumer

	go func() {
		defer cancel()
		for err := error(nil); err == nil; {
			var ack *componentspb.PullMessagesRequest
			if ack, err = stream.Recv(); ack.GetAckError() != nil {
				err = consumer.Release(ctx, ack.GetAckMessageId(), time.Second)
			} else if err == nil {
				err = consumer.Ack(ctx, ack.GetAckMessageId())
			}
		}
	}()
	for {
		deliveries, err := consumer.Receive(ctx, 1)
		if err != nil {
			return err
		}
		d := deliveries[0]
		if err := stream.Send(&componentspb.PullMessagesResponse{Id: d.ID, TopicName: topic.GetName(), Data: d.Data, Metadata: d.Metadata}); err != nil {
			return err
		}
	}
}
