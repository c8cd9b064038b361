package grpcapi

import (
	"context"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/block/pubsub"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/host/internal/wire/metadata"
)

func (a *api) PublishEvent(ctx context.Context, in *pb.PublishEventRequest) (*emptypb.Empty, error) {
	event := pubsub.Publication{ContentType: in.GetDataContentType(), Data: in.GetData(), Metadata: in.GetMetadata()}
	err := a.PubSub.Publish(ctx, a.Caller, in.GetPubsubName(), in.GetTopic(), event)
	return done(pubsub.Explain(err, a.Caller, in.GetPubsubName(), in.GetTopic()))
}

func (a *api) BulkPublishEvent(ctx context.Context, in *pb.BulkPublishRequest) (*pb.BulkPublishResponse, error) {
	events := make([]pubsub.Publication, len(in.GetEntries()))
	for i, entry := range in.GetEntries() {
		events[i] = pubsub.Publication{EntryID: entry.GetEntryId(), ContentType: entry.GetContentType(), Data: entry.GetEvent()}
		var err error
		if events[i].Metadata, err = metadata.Merge(in.GetMetadata(), entry.GetMetadata()); err != nil {
			return nil, err
		}
	}
	reply := new(pb.BulkPublishResponse)
	err := a.PubSub.PublishBulk(components.WithMetadata(ctx, in.GetMetadata()), a.Caller, in.GetPubsubName(), in.GetTopic(), events)
	if fault.KindOf(err).Code != pubsub.ErrPublish.Code {
		return reply, pubsub.Explain(err, a.Caller, in.GetPubsubName(), in.GetTopic())
	}
	// As in Dapr, a broker's failure is an answer, which lists the entries to send again.
	for _, event := range events {
		reply.FailedEntries = append(reply.FailedEntries, &pb.BulkPublishResponseFailedEntry{EntryId: event.EntryID, Error: err.Error()})
	}
	return reply, nil
}

func (a *api) BulkPublishEventAlpha1(ctx context.Context, in *pb.BulkPublishRequest) (*pb.BulkPublishResponse, error) {
	return a.BulkPublishEvent(ctx, in)
}
