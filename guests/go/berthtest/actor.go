package berthtest

import (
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
	return Actor{h, owner{actorType: string(actorType), actorID: id}}
}

// Invoke calls a method and returns what it returned.
func (a Actor) Invoke(method, data string) (string, error) {
	a.host.t.Helper()
	if !slices.ContainsFunc(link.Manifest.Actors, func(t abi.ActorType) bool {
		return t.Name == a.actorType && slices.Contains(t.Methods, method)
	}) {
		a.host.t.Fatalf("actor type %s has no method %s", a.actorType, method)
	}
	var reply abi.ActorReply
	err := a.turn(abi.TurnMethod, method, []byte(data), &reply)
	return string(reply.Data), err
}

func (a Actor) turn(turn abi.Turn, name string, data []byte, reply abi.Frame) error {
	return a.host.runFor(a.owner, abi.CallActor, &abi.ActorCall{Type: a.actorType, ID: a.actorID, Turn: turn, Name: name, Data: data}, reply)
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

// SetActorPeer has peer answer the guest's calls to actors of a type, even one of the guest's own.
func (h *Host) SetActorPeer(actorType berth.ActorType, peer ActorPeer) {
	h.actorPeers[string(actorType)] = peer
}

func init() {
	provide(abi.OpActorInvoke, func(h *Host, call *abi.ActorCall) (abi.Frame, *abi.Error) {
		peer := h.actorPeers[call.Type]
		if peer == nil {
			return nil, failure(abi.CodeNotFound, "nothing answers for actor type %s: add it with SetActorPeer", call.Type)
		}
		data, err := peer(call.ID, call.Name, call.Data)
		if err != nil {
			return nil, failure(abi.CodeFailed, "%v", err)
		}
		return &abi.ActorReply{Data: data}, nil
	})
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
