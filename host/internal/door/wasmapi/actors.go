package wasmapi

import (
	"cmp"
	"context"
	"net/http"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/block/actors"
	"github.com/berth/berth/host/internal/scope/tenant"
	"github.com/berth/berth/host/internal/wire/fault"
)

func init() {
	provide(abi.OpActorInvoke, invokeActor)
	provide(abi.OpActorAlarm, setAlarm)
}

func invokeActor(ctx context.Context, c call, in *abi.ActorCall) (abi.Frame, error) {
	actor := app.ActorID{Type: in.Type, ID: in.ID}
	if named, _ := actor.Split(); named != "" { // the id may be a user's text
		return nil, fault.Malformed.Errorf("an actor's id cannot start with tenant:NAME||; name the tenant beside it")
	}
	response, err := c.Actors.Invoke(ctx, c.caller, actors.Call{
		ActorID: actor.Of(cmp.Or(in.Tenant, tenant.Following(ctx))), Method: in.Name, Data: in.Data,
		Header: http.Header{"Content-Type": {"application/json"}},
	})
	if err == nil {
		err = actors.OwnError(response)
	}
	if err != nil {
		return nil, err
	}
	data, err := response.Body.Buffer(c.Limits.Body)
	return &abi.ActorReply{Data: data}, err
}

func setAlarm(ctx context.Context, c call, in *abi.Alarm) (abi.Frame, error) {
	actor, acting := app.ActorOf(ctx)
	alarm := actors.Alarm{ActorID: actor, Name: in.Name, DueTime: in.DueTime, Period: in.Period, TTL: in.TTL, Data: in.Data}
	switch {
	case !acting || in.Turn != abi.TurnReminder && in.Turn != abi.TurnTimer:
		return nil, fault.Malformed.Errorf("only an actor can set an alarm, which must be a reminder or a timer")
	case in.Turn == abi.TurnReminder && in.Delete:
		return nil, c.Actors.StageDeleteReminder(ctx, c.Txn, actor, in.Name)
	case in.Turn == abi.TurnReminder:
		return nil, c.Actors.StageReminder(ctx, c.Txn, alarm)
	case in.Delete:
		return nil, c.Actors.StageDeleteTimer(c.Txn, actor, in.Name)
	}
	return nil, c.Actors.StageTimer(c.Txn, alarm)
}
