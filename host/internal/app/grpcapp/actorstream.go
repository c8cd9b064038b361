package grpcapp

import (
	"context"
	"errors"
	"io"
	"strconv"
	"sync"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"

	"github.com/berth/berth/host/internal/wire/fault"
)

type (
	toActor   = pb.SubscribeActorEventsResponseAlpha1
	fromActor = pb.SubscribeActorEventsRequestAlpha1
)

var errStreamEnded = errors.New("the app's stream of actor events has ended")

// ActorStream is an [app.ActorHost] that has called its sidecar, and so needs no port.
type ActorStream struct {
	stream  pb.Dapr_SubscribeActorEventsAlpha1Server
	initial *pb.SubscribeActorEventsRequestInitialAlpha1
	outbox  chan *toActor
	ended   context.Context
	end     context.CancelCauseFunc

	mu      sync.Mutex
	asked   uint64
	pending map[string]chan *fromActor // by id; each active actor has one turn at a time
}

// OpenActorStream reads a stream's first message. Nothing is sent before [ActorStream.Run].
func OpenActorStream(stream pb.Dapr_SubscribeActorEventsAlpha1Server) (*ActorStream, error) {
	first, err := stream.Recv()
	if err != nil {
		return nil, err
	}
	if first.GetInitialRequest() == nil {
		return nil, fault.Malformed.Errorf("first message must be SubscribeActorEventsRequestInitialAlpha1")
	}
	s := &ActorStream{stream: stream, initial: first.GetInitialRequest(), outbox: make(chan *toActor), pending: map[string]chan *fromActor{}}
	s.ended, s.end = context.WithCancelCause(stream.Context())
	return s, nil
}

// Run carries messages until the app ends the stream, or stop is closed.
func (s *ActorStream) Run(stop <-chan struct{}) error {
	defer s.end(nil)
	go func() { s.end(s.readReplies()) }()
	go func() { s.end(s.sendRequests()) }()
	select {
	case <-stop:
		return fault.ErrClosing
	case <-s.ended.Done():
	}
	if err := context.Cause(s.ended); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

func (s *ActorStream) sendRequests() error {
	next := &toActor{ResponseType: &pb.SubscribeActorEventsResponseAlpha1_InitialResponse{InitialResponse: new(pb.SubscribeActorEventsResponseInitialAlpha1)}}
	for {
		if err := s.stream.Send(next); err != nil {
			return err
		}
		select {
		case next = <-s.outbox:
		case <-s.ended.Done():
			return nil
		}
	}
}

func (s *ActorStream) readReplies() error {
	for {
		reply, err := s.stream.Recv()
		if err != nil {
			return err
		}
		// A message is one of these, so at most one has an id.
		id := reply.GetInvokeResponse().GetId() + reply.GetReminderResponse().GetId() + reply.GetTimerResponse().GetId() +
			reply.GetDeactivateResponse().GetId() + reply.GetRequestFailed().GetId()
		if waiting := s.take(id); waiting != nil {
			waiting <- reply
		}
	}
}

func (s *ActorStream) take(id string) chan *fromActor {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer delete(s.pending, id)
	return s.pending[id]
}

// ask sends the request that it has given an id, and waits for the reply with that id.
func (s *ActorStream) ask(ctx context.Context, request func(id string) *toActor) (*fromActor, error) {
	replies := make(chan *fromActor, 1)
	s.mu.Lock()
	s.asked++
	id := strconv.FormatUint(s.asked, 10)
	s.pending[id] = replies
	s.mu.Unlock()
	defer s.take(id)

	select {
	case s.outbox <- request(id):
	case <-s.ended.Done():
		return nil, fault.Outage.On(errStreamEnded)
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	select {
	case reply := <-replies:
		return reply, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-s.ended.Done():
	}
	if len(replies) > 0 { // it came just before the end
		return <-replies, nil
	}
	return nil, fault.Interruption.On(errStreamEnded)
}
