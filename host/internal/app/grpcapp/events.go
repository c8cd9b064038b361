package grpcapp

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strconv"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"github.com/google/uuid"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/grpcwire"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/wire/envelope"
)

// Subscriptions implements [app.App].
func (a *App) Subscriptions(ctx context.Context) ([]config.Subscription, error) {
	reply, err := a.callback.ListTopicSubscriptions(a.outgoing(ctx, nil), new(emptypb.Empty))
	if status.Code(err) == codes.Unimplemented {
		return nil, nil // it has only services of its own
	}
	var subscriptions []config.Subscription
	for _, declared := range reply.GetSubscriptions() {
		subscriptions = append(subscriptions, subscriptionOf(declared))
	}
	return subscriptions, failed(err)
}

// noPath is the route of a subscription that names none. The app is told the topic, and needs no more.
const noPath = "/"

func subscriptionOf(declared *pb.TopicSubscription) config.Subscription {
	s := config.Subscription{
		PubSub: declared.GetPubsubName(), Topic: declared.GetTopic(), Default: declared.GetRoutes().GetDefault(),
		Metadata: declared.GetMetadata(), DeadLetterTopic: declared.GetDeadLetterTopic(),
	}
	for _, rule := range declared.GetRoutes().GetRules() {
		s.Rules = append(s.Rules, config.Rule{Match: rule.GetMatch(), Path: cmp.Or(rule.GetPath(), noPath)})
	}
	if len(s.Rules) == 0 && s.Default == "" {
		s.Default = noPath
	}
	if bulk := declared.GetBulkSubscribe(); bulk.GetEnabled() {
		s.Bulk = config.NewBulk(bulk.GetMaxMessagesCount(), bulk.GetMaxAwaitDurationMs())
	}
	return s
}

func pathOf(event *app.Event) string {
	if event.Route == noPath {
		return ""
	}
	return event.Route
}

// Deliver implements [app.Receiver].
func (a *App) Deliver(ctx context.Context, event *app.Event) error {
	message, err := grpcwire.TopicEvent(event)
	if err != nil {
		return err
	}
	message.Path = pathOf(event)
	header := make(http.Header, len(event.Metadata))
	for name, value := range event.Metadata {
		header["metadata."+name] = []string{value}
	}
	var reply *pb.TopicEventResponse
	err = a.call(ctx, header, func(ctx context.Context) (err error) {
		reply, err = a.callback.OnTopicEvent(ctx, message)
		return err
	})
	if err != nil {
		return eventFailure(err)
	}
	return grpcwire.Outcome(reply.GetStatus())
}

// eventFailure takes Unimplemented as an HTTP app's 404 is taken.
func eventFailure(err error) error {
	if status.Code(err) == codes.Unimplemented {
		return fmt.Errorf("%w: it has no handler for events", app.ErrDrop)
	}
	return failed(err)
}

// DeliverBulk implements [app.BulkReceiver].
func (a *App) DeliverBulk(ctx context.Context, events []*app.Event) []error {
	first := events[0]
	request := &pb.TopicEventBulkRequest{
		Id: uuid.NewString(), Type: app.BulkEventType, Topic: first.Topic, PubsubName: first.Pubsub, Path: pathOf(first),
		Metadata: map[string]string{"pubsubName": first.Pubsub},
	}
	outcomes := make([]error, len(events))
	sent := make(map[string]int, len(events))
	for i, event := range events {
		var entry *pb.TopicEventBulkRequestEntry
		if entry, outcomes[i] = bulkEntry(strconv.Itoa(i), event); entry != nil {
			request.Entries, sent[entry.GetEntryId()] = append(request.Entries, entry), i
		}
	}

	var reply *pb.TopicEventBulkResponse
	err := a.call(ctx, nil, func(ctx context.Context) (err error) {
		if reply, err = a.callback.OnBulkTopicEvent(ctx, request); status.Code(err) == codes.Unimplemented {
			reply, err = a.alpha.OnBulkTopicEventAlpha1(ctx, request) //nolint:staticcheck // all that older SDKs have
		}
		return err
	})
	for _, entry := range reply.GetStatuses() {
		if i, ok := sent[entry.GetEntryId()]; ok {
			outcomes[i] = grpcwire.Outcome(entry.GetStatus())
			delete(sent, entry.GetEntryId())
		}
	}
	for _, i := range sent {
		if status.Code(err) == codes.Unimplemented {
			outcomes[i] = a.Deliver(ctx, events[i]) // an app that takes no batches still wants its events
		} else {
			outcomes[i] = cmp.Or(failed(err), app.ErrNoStatus)
		}
	}
	return outcomes
}

func bulkEntry(id string, event *app.Event) (*pb.TopicEventBulkRequestEntry, error) {
	entry := &pb.TopicEventBulkRequestEntry{EntryId: id, Metadata: event.Metadata, ContentType: envelope.ContentType}
	if event.Raw != nil {
		entry.Event, entry.ContentType = &pb.TopicEventBulkRequestEntry_Bytes{Bytes: event.Raw}, "application/octet-stream"
		return entry, nil
	}
	e, err := grpcwire.TopicEvent(event)
	if err != nil {
		return nil, err
	}
	entry.Event = &pb.TopicEventBulkRequestEntry_CloudEvent{CloudEvent: &pb.TopicEventCERequest{
		Id: e.GetId(), Source: e.GetSource(), Type: e.GetType(), SpecVersion: e.GetSpecVersion(),
		DataContentType: e.GetDataContentType(), Data: e.GetData(), Extensions: e.GetExtensions(),
	}}
	return entry, nil
}
