package grpcapi

import (
	"context"
	"encoding/base64"
	"strconv"
	"strings"

	pb "github.com/dapr/dapr/pkg/proto/runtime/v1"
	"golang.org/x/net/http/httpguts"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/emptypb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/grpcapp"
	"github.com/berth/berth/host/internal/app/grpcwire"
	"github.com/berth/berth/host/internal/block/actors"
	"github.com/berth/berth/host/internal/block/state"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/wire/fault"
)

// aboutActor is any request that names an actor.
type aboutActor interface {
	GetActorType() string
	GetActorId() string
}

func actorID(in aboutActor) app.ActorID {
	return app.ActorID{Type: in.GetActorType(), ID: in.GetActorId()}
}

func (a *api) InvokeActor(ctx context.Context, in *pb.InvokeActorRequest) (*pb.InvokeActorResponse, error) {
	header := incomingHeader(ctx)
	header.Set("Content-Type", "application/json")
	for name, value := range in.GetMetadata() {
		if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return nil, fault.Malformed.Errorf("the metadata %q cannot be sent to an actor as a header", name)
		}
		header.Set(name, value)
	}
	actor := actorID(in).Of(app.NamedTenant("", header))
	response, err := a.Actors.Invoke(ctx, a.Caller, actors.Call{ActorID: actor, Method: in.GetMethod(), Data: in.GetData(), Header: header})
	if err != nil {
		return nil, err
	}
	// An actor's own error is a reply like any other, and a header says that it is one.
	_ = grpc.SetHeader(ctx, grpcwire.Metadata(response.Header))
	return &pb.InvokeActorResponse{Data: response.Body.Bytes}, nil
}

func (a *api) SubscribeActorEventsAlpha1(stream pb.Dapr_SubscribeActorEventsAlpha1Server) error {
	if protocol := a.Connection.Protocol; protocol != "" && !strings.HasPrefix(protocol, "grpc") {
		return status.Error(codes.FailedPrecondition, "actor callback streaming requires a gRPC app channel, or no app port")
	}
	host, err := grpcapp.OpenActorStream(stream)
	if err != nil {
		return err
	}
	types, _ := host.ActorTypes(stream.Context()) // they came with the first message
	ended, leave, err := a.HostActors(host, types)
	if err != nil {
		return err
	}
	defer leave()
	return host.Run(ended)
}

func (a *api) GetActorState(ctx context.Context, in *pb.GetActorStateRequest) (*pb.GetActorStateResponse, error) {
	item, err := a.Actors.GetState(ctx, a.Caller, actorID(in), in.GetKey())
	return &pb.GetActorStateResponse{Data: item.Value, Metadata: state.Metadata(item)}, err
}

func (a *api) ExecuteActorStateTransaction(ctx context.Context, in *pb.ExecuteActorStateTransactionRequest) (_ *emptypb.Empty, err error) {
	writes := make([]state.Write, len(in.GetOperations()))
	for i, op := range in.GetOperations() {
		write := state.Write{Key: op.GetKey(), Value: op.GetValue().GetValue(), Metadata: op.GetMetadata()}
		if writes[i], err = write.InTransaction(op.GetOperationType(), nil); err != nil {
			return nil, err
		}
	}
	return done(a.Actors.SaveState(ctx, a.Caller, actorID(in), writes))
}

// alarmRequest is what a reminder's request has in common with a timer's.
type alarmRequest interface {
	aboutActor
	GetName() string
	GetDueTime() string
	GetPeriod() string
	GetTtl() string
	GetData() []byte
}

func alarmOf(in alarmRequest) actors.Alarm {
	alarm := actors.Alarm{ActorID: actorID(in), Name: in.GetName(), DueTime: in.GetDueTime(), Period: in.GetPeriod(), TTL: in.GetTtl()}
	if len(in.GetData()) > 0 {
		// SDKs that register over gRPC expect their bytes back as a JSON string of base64.
		alarm.Data = strconv.AppendQuote(nil, base64.StdEncoding.EncodeToString(in.GetData()))
	}
	return alarm
}

func (a *api) RegisterActorTimer(_ context.Context, in *pb.RegisterActorTimerRequest) (*emptypb.Empty, error) {
	alarm := alarmOf(in)
	alarm.Callback = in.GetCallback()
	return done(a.Actors.SetTimer(a.Caller, alarm))
}

func (a *api) UnregisterActorTimer(_ context.Context, in *pb.UnregisterActorTimerRequest) (*emptypb.Empty, error) {
	a.Actors.DeleteTimer(a.Caller, actorID(in), in.GetName())
	return done(nil)
}

func (a *api) RegisterActorReminder(ctx context.Context, in *pb.RegisterActorReminderRequest) (*emptypb.Empty, error) {
	alarm := alarmOf(in)
	alarm.Overwrite, alarm.Failure = in.Overwrite == nil || in.GetOverwrite(), failurePolicyOf(in.GetFailurePolicy())
	return done(a.Actors.SetReminder(ctx, a.Caller, alarm))
}

func (a *api) UnregisterActorReminder(ctx context.Context, in *pb.UnregisterActorReminderRequest) (*emptypb.Empty, error) {
	return done(a.Actors.DeleteReminder(ctx, a.Caller, actorID(in), in.GetName()))
}

func (a *api) UnregisterActorRemindersByType(ctx context.Context, in *pb.UnregisterActorRemindersByTypeRequest) (*pb.UnregisterActorRemindersByTypeResponse, error) {
	return new(pb.UnregisterActorRemindersByTypeResponse), a.Actors.DeleteReminders(ctx, a.Caller, actorID(in))
}

func reminderData(reminder *scheduler.Task) *anypb.Any {
	if len(reminder.Data) == 0 {
		return nil
	}
	data, _ := anypb.New(wrapperspb.Bytes(reminder.Data)) // bytes cannot fail
	return data
}

func (a *api) GetActorReminder(ctx context.Context, in *pb.GetActorReminderRequest) (*pb.GetActorReminderResponse, error) {
	reminder, err := a.Actors.GetReminder(ctx, a.Caller, actorID(in), in.GetName())
	if err != nil {
		return nil, err
	}
	return &pb.GetActorReminderResponse{
		ActorType: in.GetActorType(), ActorId: in.GetActorId(), Data: reminderData(reminder),
		DueTime: optional(reminder.DueTime), Period: optional(reminder.Schedule), Ttl: optional(reminder.TTL),
	}, nil
}

func (a *api) ListActorReminders(ctx context.Context, in *pb.ListActorRemindersRequest) (*pb.ListActorRemindersResponse, error) {
	reminders, err := a.Actors.ListReminders(ctx, a.Caller, actorID(in))
	reply := new(pb.ListActorRemindersResponse)
	for _, reminder := range reminders {
		reply.Reminders = append(reply.Reminders, &pb.NamedActorReminder{Name: reminder.Name, Reminder: &pb.ActorReminder{
			ActorType: in.GetActorType(), ActorId: reminder.ActorID, Data: reminderData(reminder.Task),
			DueTime: optional(reminder.DueTime), Period: optional(reminder.Schedule), Ttl: optional(reminder.TTL),
		}})
	}
	return reply, err
}
