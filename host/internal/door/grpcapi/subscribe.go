package grpcapi

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/grpcwire"
	"github.com/berth/berth/host/internal/block/pubsub"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

const (
	// settleTime lets the verdicts that came just before a stream ended reach the broker.
	settleTime = time.Second
	// reloadCheck is how often a stream looks whether its broker has been replaced.
	reloadCheck = 5 * time.Second
)

// SDKs subscribe again after Unavailable.
var (
	errStopping = status.Error(codes.Unavailable, "the sidecar is stopping")
	errReloaded = status.Error(codes.Unavailable, "the pubsub component has changed; subscribe again")
)

func (a *api) SubscribeTopicEventsAlpha1(stream pb.Dapr_SubscribeTopicEventsAlpha1Server) error {
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	wish := first.GetInitialRequest()
	switch {
	case wish == nil:
		return fault.Malformed.Errorf("initial request is required as the first message")
	case wish.GetPubsubName() == "":
		return fault.Malformed.Errorf("pubsubName is required")
	case wish.GetTopic() == "":
		return fault.Malformed.Errorf("topic is required")
	}
	s := &subscriber{
		stream: stream, events: make(chan *pb.TopicEventRequest), ended: make(chan error, 1),
		pending: map[string]*pendingEvent{},
	}
	broker, _ := scope.Lookup[*pubsub.Broker](a.Caller, wish.GetPubsubName())
	s.member, err = a.PubSub.Subscribe(a.Caller, pubsub.Subscription{Origin: pubsub.Streaming, Subscription: config.Subscription{
		PubSub: wish.GetPubsubName(), Topic: wish.GetTopic(), Default: "/",
		Metadata: wish.GetMetadata(), DeadLetterTopic: wish.GetDeadLetterTopic(),
	}}, s, s)
	if err != nil {
		return pubsub.Explain(err, a.Caller, wish.GetPubsubName(), wish.GetTopic())
	}
	defer func() {
		ctx, cancel := context.WithTimeout(context.Background(), settleTime)
		defer cancel()
		s.leave(ctx)
	}()
	if !a.subscriptions.add(s) {
		return errStopping
	}
	defer a.subscriptions.remove(s)

	go s.readVerdicts()
	go s.sendEvents()
	check := time.NewTicker(reloadCheck)
	defer check.Stop()
	for {
		select {
		case err := <-s.ended:
			return err
		case <-check.C:
			if current, _ := scope.Lookup[*pubsub.Broker](a.Caller, wish.GetPubsubName()); current != broker {
				return errReloaded
			}
		}
	}
}

// subscriber is the app at the other end of one stream.
type subscriber struct {
	stream    pb.Dapr_SubscribeTopicEventsAlpha1Server
	member    *pubsub.Member
	leaveOnce sync.Once
	events    chan *pb.TopicEventRequest
	ended     chan error

	mu      sync.Mutex
	pending map[string]*pendingEvent // by id; the group's concurrency bounds it
}

type pendingEvent struct {
	verdict chan error
	settled chan struct{}
}

// Health implements [pubsub.Health]: an app with an open stream is taken to be well.
func (*subscriber) Health() app.Health { return app.Healthy }

// Await implements [pubsub.Health].
func (*subscriber) Await(ctx context.Context, wanted app.Health) error {
	if wanted != app.Healthy {
		<-ctx.Done()
	}
	return ctx.Err()
}

// Deliver implements [app.Receiver]. If the stream breaks it waits for ctx, so
// that the event is handed back and does not count as one that the app failed.
func (s *subscriber) Deliver(ctx context.Context, event *app.Event) error {
	message, err := grpcwire.TopicEvent(event)
	if err != nil {
		return err
	}
	pending, err := s.expect(ctx, message.GetId())
	if err != nil {
		return err
	}
	defer s.forget(message.GetId(), pending)
	select {
	case s.events <- message:
		event.Sent()
	case <-ctx.Done():
		return ctx.Err()
	}
	select {
	case outcome := <-pending.verdict:
		return outcome
	case <-ctx.Done():
		return ctx.Err()
	}
}

// expect waits until no other event with this id is out, since a verdict names nothing else.
func (s *subscriber) expect(ctx context.Context, id string) (*pendingEvent, error) {
	mine := &pendingEvent{verdict: make(chan error, 1), settled: make(chan struct{})}
	for {
		s.mu.Lock()
		other := s.pending[id]
		if other == nil {
			s.pending[id] = mine
			s.mu.Unlock()
			return mine, nil
		}
		s.mu.Unlock()
		select {
		case <-other.settled:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (s *subscriber) forget(id string, pending *pendingEvent) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.pending, id)
	close(pending.settled)
}

func (s *subscriber) sendEvents() {
	err := s.stream.Send(&pb.SubscribeTopicEventsResponseAlpha1{
		SubscribeTopicEventsResponseType: &pb.SubscribeTopicEventsResponseAlpha1_InitialResponse{InitialResponse: new(pb.SubscribeTopicEventsResponseInitialAlpha1)},
	})
	for err == nil {
		select {
		case event := <-s.events:
			err = s.stream.Send(&pb.SubscribeTopicEventsResponseAlpha1{
				SubscribeTopicEventsResponseType: &pb.SubscribeTopicEventsResponseAlpha1_EventMessage{EventMessage: event},
			})
		case <-s.stream.Context().Done():
			err = s.stream.Context().Err()
		}
	}
	s.end(err)
}

func (s *subscriber) readVerdicts() {
	for {
		message, err := s.stream.Recv()
		processed := message.GetEventProcessed()
		switch {
		case errors.Is(err, io.EOF):
			s.end(nil)
			return
		case processed == nil:
			s.end(cmp.Or(err, fault.Malformed.Errorf("duplicate initial request received: after the first, a stream sends only processed events")))
			return
		}
		s.mu.Lock()
		if pending := s.pending[processed.GetId()]; pending != nil && len(pending.verdict) == 0 {
			pending.verdict <- grpcwire.Outcome(processed.GetStatus().GetStatus())
		}
		s.mu.Unlock()
	}
}

// end ends the stream, unless something else already has.
func (s *subscriber) end(err error) {
	select {
	case s.ended <- err:
	default:
	}
}

func (s *subscriber) leave(ctx context.Context) { s.leaveOnce.Do(func() { s.member.Leave(ctx) }) }

// subscriptions are a server's open streams.
type subscriptions struct {
	mu     sync.Mutex
	open   []*subscriber
	closed bool
}

func (all *subscriptions) add(s *subscriber) (accepted bool) {
	all.mu.Lock()
	defer all.mu.Unlock()
	if !all.closed {
		all.open = append(all.open, s)
	}
	return !all.closed
}

func (all *subscriptions) remove(s *subscriber) {
	all.mu.Lock()
	defer all.mu.Unlock()
	all.open = slices.DeleteFunc(all.open, func(other *subscriber) bool { return other == s })
}

func (all *subscriptions) end(ctx context.Context) {
	all.mu.Lock()
	open := all.open
	all.open, all.closed = nil, true
	all.mu.Unlock()

	var leaving sync.WaitGroup
	for _, s := range open {
		leaving.Go(func() {
			s.leave(ctx)
			s.end(errStopping)
		})
	}
	leaving.Wait()
}
