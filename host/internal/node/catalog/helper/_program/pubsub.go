package main

import (
	"context"
	"slices"
	"strings"

	"github.com/dapr/components-contrib/metadata"
	"github.com/dapr/components-contrib/pubsub"
	pb "github.com/dapr/dapr/pkg/proto/components/v1"
	"github.com/dapr/kit/logger"
)

type brokerServer struct {
	pb.UnimplementedPubSubServer
	conn   *connection
	broker pubsub.PubSub
}

func broker[T pubsub.PubSub](construct func(logger.Logger) T) service {
	return func(c *connection) { pb.RegisterPubSubServer(c, &brokerServer{conn: c, broker: construct(log)}) }
}

func (s *brokerServer) Init(ctx context.Context, in *pb.PubSubInitRequest) (*pb.PubSubInitResponse, error) {
	return new(pb.PubSubInitResponse), s.conn.open(ctx, s.broker, in.GetMetadata(), func(base metadata.Base) error {
		// The host retries a failed event itself, and refuses only those that it
		// has not finished when it stops. RabbitMQ's component would discard them.
		for name := range base.Properties {
			if strings.EqualFold(name, "requeueInFailure") {
				delete(base.Properties, name)
			}
		}
		base.Properties["requeueInFailure"] = "true"
		return s.broker.Init(ctx, pubsub.Metadata{Base: base})
	})
}

func (s *brokerServer) Features(context.Context, *pb.FeaturesRequest) (*pb.FeaturesResponse, error) {
	features := names(s.broker.Features())
	if _, ok := s.broker.(pubsub.BulkPublisher); !ok {
		features = slices.DeleteFunc(features, func(feature string) bool { return feature == string(pubsub.FeatureBulkPublish) })
	}
	return &pb.FeaturesResponse{Features: append(features, "CONFIRMS_SUBSCRIPTIONS")}, nil
}

func (s *brokerServer) Publish(ctx context.Context, in *pb.PublishRequest) (*pb.PublishResponse, error) {
	return new(pb.PublishResponse), s.broker.Publish(ctx, &pubsub.PublishRequest{
		PubsubName: in.GetPubsubName(), Topic: in.GetTopic(), Data: in.GetData(), Metadata: writable(in.GetMetadata()),
	})
}

func (s *brokerServer) BulkPublish(ctx context.Context, in *pb.BulkPublishRequest) (*pb.BulkPublishResponse, error) {
	bulk, ok := s.broker.(pubsub.BulkPublisher)
	if !ok {
		return s.UnimplementedPubSubServer.BulkPublish(ctx, in)
	}
	out, err := bulk.BulkPublish(ctx, &pubsub.BulkPublishRequest{
		PubsubName: in.GetPubsubName(), Topic: in.GetTopic(), Metadata: writable(in.GetMetadata()),
		Entries: each(in.GetEntries(), func(entry *pb.BulkMessageEntry) pubsub.BulkMessageEntry {
			return pubsub.BulkMessageEntry{EntryId: entry.GetEntryId(), Event: entry.GetEvent(), ContentType: entry.GetContentType(), Metadata: writable(entry.GetMetadata())}
		}),
	})
	if err == nil && len(out.FailedEntries) > 0 {
		err = out.FailedEntries[0].Error
	}
	return new(pb.BulkPublishResponse), err
}

func (s *brokerServer) PullMessages(stream pb.PubSub_PullMessagesServer) error {
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	r := newRelay()
	deliver := func(_ context.Context, message *pubsub.NewMessage) error {
		_, err := r.ask(func(id string) error {
			return stream.Send(&pb.PullMessagesResponse{
				Id: id, Data: message.Data, TopicName: message.Topic, Metadata: asText(message.Metadata), ContentType: orEmpty(message.ContentType),
			})
		})
		return err
	}
	return r.run(func() (string, answer, error) {
		ack, err := stream.Recv()
		return ack.GetAckMessageId(), answer{err: failureOf(ack.GetAckError())}, err
	}, func() error {
		err := s.broker.Subscribe(r.ctx, pubsub.SubscribeRequest{Topic: first.GetTopic().GetName(), Metadata: writable(first.GetTopic().GetMetadata())}, deliver)
		if err == nil {
			r.sending.Lock()
			defer r.sending.Unlock()
			_ = stream.SendHeader(nil) // this is the confirmation, unless a message has been one
		}
		return err
	})
}
