package grpcapp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"golang.org/x/net/http/httpguts"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/wire/fault"
)

// ActorTypes implements [app.ActorHost].
func (s *ActorStream) ActorTypes(context.Context) (types []app.ActorType, _ error) {
	all := s.initial
	for _, name := range all.GetEntities() {
		own := &pb.ActorEntityConfig{Reentrancy: all.GetReentrancy()}
		if i := slices.IndexFunc(all.GetEntitiesConfig(), func(c *pb.ActorEntityConfig) bool { return slices.Contains(c.GetEntities(), name) }); i >= 0 {
			own = all.GetEntitiesConfig()[i]
		}
		var drain *time.Duration
		if timeout := cmp.Or(own.GetDrainOngoingCallTimeout(), all.GetDrainOngoingCallTimeout()); timeout != nil {
			drain = new(timeout.AsDuration())
		}
		types = append(types, app.ActorType{
			Name: name, IdleTimeout: cmp.Or(own.GetActorIdleTimeout(), all.GetActorIdleTimeout()).AsDuration(),
			Drain:     app.DrainOf(cmp.Or(own.DrainRebalancedActors, all.DrainRebalancedActors), drain),
			Reentrant: own.GetReentrancy().GetEnabled(), MaxStackDepth: int(cmp.Or(own.GetReentrancy().GetMaxStackDepth(), all.GetReentrancy().GetMaxStackDepth())),
		})
	}
	return types, nil
}

// TakeTurn implements [app.ActorHost].
func (s *ActorStream) TakeTurn(ctx context.Context, turn *app.Turn) (*app.Response, error) {
	reply, err := s.ask(ctx, func(id string) *toActor { return turnRequest(ctx, id, turn) })
	if err != nil {
		return nil, err
	}
	response := &app.Response{Status: http.StatusOK, Header: http.Header{}}
	invoked, fired := reply.GetInvokeResponse(), cmp.Or(reply.GetReminderResponse(), reply.GetTimerResponse())
	switch failure := reply.GetRequestFailed(); {
	case failure != nil && codes.Code(failure.GetCode()) == codes.NotFound:
		return nil, fmt.Errorf("%w: %s", app.ErrNoMethod, turn.Name)
	case failure != nil:
		return nil, failureOf(failure)
	case turn.Kind == abi.TurnMethod && invoked != nil:
		for name, value := range invoked.GetMetadata() {
			if httpguts.ValidHeaderFieldName(name) && httpguts.ValidHeaderFieldValue(value) && !strings.EqualFold(name, "Content-Length") {
				response.Header.Set(name, value)
			}
		}
		app.StripHopByHop(response.Header)
		if response.Body.Bytes = invoked.GetData(); invoked.GetError() {
			response.Header.Set(app.OwnErrorHeader, "true")
		}
	case turn.Kind != abi.TurnMethod && fired != nil:
		if fired.GetCancel() {
			response.Header.Set(app.CancelHeader, "true")
		}
	default:
		return nil, errors.New("the app answered the turn with a message of another kind")
	}
	return response, nil
}

func failureOf(failure *pb.SubscribeActorEventsRequestFailedAlpha1) error {
	return &fault.StatusError{Status: int(failure.GetCode()), Detail: fmt.Sprintf("error from actor service: %.4000s", failure.GetMessage())}
}

func turnRequest(ctx context.Context, id string, turn *app.Turn) *toActor {
	var data *anypb.Any
	if turn.Kind != abi.TurnMethod && len(turn.Data) > 0 {
		data, _ = anypb.New(wrapperspb.Bytes(turn.Data)) // bytes cannot fail
	}
	switch turn.Kind {
	case abi.TurnReminder:
		return &toActor{ResponseType: &pb.SubscribeActorEventsResponseAlpha1_ReminderRequest{ReminderRequest: &pb.SubscribeActorEventsResponseReminderRequestAlpha1{
			Id: id, ActorType: turn.Type, ActorId: turn.ID, Name: turn.Name, Data: data,
		}}}
	case abi.TurnTimer:
		return &toActor{ResponseType: &pb.SubscribeActorEventsResponseAlpha1_TimerRequest{TimerRequest: &pb.SubscribeActorEventsResponseTimerRequestAlpha1{
			Id: id, ActorType: turn.Type, ActorId: turn.ID, Name: turn.Name, Data: data,
			DueTime: validText(turn.DueTime), Period: validText(turn.Period), Callback: validText(turn.Callback),
		}}}
	default:
		return &toActor{ResponseType: &pb.SubscribeActorEventsResponseAlpha1_InvokeRequest{InvokeRequest: &pb.SubscribeActorEventsResponseInvokeRequestAlpha1{
			Id: id, ActorType: turn.Type, ActorId: turn.ID, Method: turn.Name, Data: turn.Data, Metadata: turnMetadata(ctx, turn.Header),
		}}}
	}
}

// validText keeps one caller's bytes from ending the stream, which a message that cannot be encoded would.
func validText(text string) string { return strings.ToValidUTF8(text, "?") }

// turnMetadata has each header's first value. Names are in lower case, but for the one that Dapr spells its own way.
func turnMetadata(ctx context.Context, header http.Header) map[string]string {
	metadata := make(map[string]string, len(header)+3)
	for name, values := range header {
		if name != "Dapr-Reentrancy-Id" {
			name = strings.ToLower(name)
		}
		if len(values) > 0 {
			metadata[validText(name)] = validText(values[0])
		}
	}
	trace := telemetry.Headers(ctx)
	for name, value := range map[string]string{"traceparent": trace.Parent, "tracestate": trace.State, "baggage": trace.Baggage} {
		if value != "" {
			metadata[name] = validText(value)
		}
	}
	return metadata
}

// Deactivate implements [app.ActorHost].
func (s *ActorStream) Deactivate(ctx context.Context, actorType, actorID string) error {
	reply, err := s.ask(ctx, func(id string) *toActor {
		return &toActor{ResponseType: &pb.SubscribeActorEventsResponseAlpha1_DeactivateRequest{
			DeactivateRequest: &pb.SubscribeActorEventsResponseDeactivateRequestAlpha1{Id: id, ActorType: actorType, ActorId: actorID},
		}}
	})
	if failure := reply.GetRequestFailed(); failure != nil && codes.Code(failure.GetCode()) != codes.NotFound {
		return failureOf(failure)
	}
	if errors.Is(err, errStreamEnded) {
		return nil // an app that has gone holds no actors
	}
	return err
}
