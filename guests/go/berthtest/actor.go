package berthtest

import (
	"errors"
	"slices"

	"github.com/berth/berth/abi"
	berth "github.com/berth/berth/guests/go"
	"github.com/berth/berth/guests/go/internal/link"
)

// Actor is one of the guest's actors.
type Actor struct {
	host *Host
	owner
}

type alarmName struct {
	owner
	turn abi.Turn
	name string
}

// Actor returns the actor of that type and id.
func (h *Host) Actor(actorType berth.ActorType, id string) Actor {
	return Actor{h, owner{actorType: string(actorType), actorID: id, called: true}}
}

// Of returns a tenant's actor of the same type and id.
func (a Actor) Of(tenant string) Actor {
	a.tenant = tenant
	return a
}

// Invoke calls a method and returns what it returned.
func (a Actor) Invoke(method, data string) (string, error) {
	a.host.t.Helper()
	if !a.has(method) {
		a.host.t.Fatalf("actor type %s has no method %s", a.actorType, method)
	}
	var reply abi.ActorReply
	err := a.turn(abi.TurnMethod, method, []byte(data), &reply)
	return string(reply.Data), err
}

func (a Actor) has(method string) bool {
	return slices.ContainsFunc(link.Manifest.Actors, func(t abi.ActorType) bool {
		return t.Name == a.actorType && slices.Contains(t.Methods, method)
	})
}

func (a Actor) turn(turn abi.Turn, name string, data []byte, reply abi.Frame) error {
	return a.host.runFor(a.owner, abi.CallActor, &abi.ActorCall{Type: a.actorType, ID: a.actorID, Tenant: a.tenant, Turn: turn, Name: name, Data: data}, reply)
}

// State returns a committed value of the actor's.
func (a Actor) State(key string) (value string, found bool) {
	item := a.host.state[a.place(abi.StateKey{Key: key})]
	return string(item.Value), item.Found
}

// Reminder returns a reminder that the actor has set.
func (a Actor) Reminder(name string) (berth.Alarm, bool) { return a.alarm(abi.TurnReminder, name) }

// Timer returns a timer that the actor has set.
func (a Actor) Timer(name string) (berth.Alarm, bool) { return a.alarm(abi.TurnTimer, name) }

func (a Actor) alarm(turn abi.Turn, name string) (berth.Alarm, bool) {
	alarm, found := a.host.alarms[alarmName{a.owner, turn, name}]
	return alarm, found
}

// FireReminder fires a reminder that the actor has set, which stays set.
func (a Actor) FireReminder(name string) error { return a.fire(abi.TurnReminder, name) }

// FireTimer fires a timer that the actor has set, which stays set.
func (a Actor) FireTimer(name string) error { return a.fire(abi.TurnTimer, name) }

func (a Actor) fire(turn abi.Turn, name string) error {
	alarm, found := a.alarm(turn, name)
	if !found {
		a.host.t.Fatalf("actor %s/%s has not set %q", a.actorType, a.actorID, name)
	}
	return a.turn(turn, name, alarm.Data, nil)
}

// ActorPeer plays the actors of one type.
type ActorPeer func(id, method string, data []byte) ([]byte, error)

// SetActorPeer has peer answer the guest's calls to actors of a type, even one of the guest's own, which otherwise answers itself.
func (h *Host) SetActorPeer(actorType berth.ActorType, peer ActorPeer) {
	h.actorPeers[string(actorType)] = peer
}

func (h *Host) invokeActor(call *abi.ActorCall) (abi.Frame, *abi.Error) {
	tenant, refusal := h.owner.forCall(call.Tenant)
	if refusal != nil {
		return nil, refusal
	}
	defer h.inActorCall.Store(h.inActorCall.Swap(true))
	var reply abi.ActorReply
	var err error
	actor := h.Actor(berth.ActorType(call.Type), call.ID).Of(tenant)
	switch peer := h.actorPeers[call.Type]; {
	case peer != nil:
		reply.Data, err = peer(call.ID, call.Name, call.Data)
	case !actor.has(call.Name):
		return nil, failure(abi.CodeNotFound, "nothing answers for actor type %s: add it with SetActorPeer", call.Type)
	case slices.ContainsFunc(h.running(), func(caller handler) bool { return caller.owner == actor.owner }):
		return nil, failure(abi.CodeFailed, "actor %s/%s is called from its own turn, and a wasm actor is not reentrant", call.Type, call.ID)
	default:
		err = actor.turn(abi.TurnMethod, call.Name, call.Data, &reply)
	}
	if err == nil {
		return &reply, nil
	}
	failed := failure(abi.CodeFailed, "%v", err)
	if own, ok := errors.AsType[*abi.Error](err); ok {
		failed.Status = own.Status
	}
	return nil, failed
}

func init() {
	provide(abi.OpActorInvoke, (*Host).invokeActor)
	provide(abi.OpActorAlarm, func(h *Host, in *abi.Alarm) (abi.Frame, *abi.Error) {
		if h.owner.actorType == "" {
			return nil, failure(abi.CodeInvalid, "only an actor can set a reminder or a timer")
		}
		name := alarmName{h.owner, in.Turn, in.Name}
		h.onCommit(func() {
			if h.alarms[name] = (berth.Alarm{DueTime: in.DueTime, Period: in.Period, TTL: in.TTL, Data: in.Data}); in.Delete {
				delete(h.alarms, name)
			}
		})
		return nil, nil
	})
}
