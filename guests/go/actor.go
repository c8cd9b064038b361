package berth

import (
	"errors"
	"slices"
	"time"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/guests/go/internal/link"
)

// ActorType is a type of actor, by name.
//
//	const cart = berth.ActorType("Cart")
//
//	func init() {
//		cart.Handle("add", func(a *berth.Actor, item []byte) ([]byte, error) {
//			return nil, a.State.Set("last", item)
//		})
//	}
//
// Each actor takes one turn at a time, and each turn is one transaction.
type ActorType string

// Actor is the actor whose turn it is.
type Actor struct {
	Type ActorType
	ID   string
	// State is this actor's own.
	State Store
	// Caller is the id of the app that called the method.
	Caller string
	// Tenant is whose actor this is, if anyone's. Its named stores, events, jobs and calls are then that tenant's.
	Tenant string
}

// ActorMethod answers a call to an actor.
type ActorMethod func(a *Actor, data []byte) ([]byte, error)

// AlarmHandler takes a reminder or a timer.
type AlarmHandler func(a *Actor, name string, data []byte) error

// ActorOptions hold the choices that [ActorType.Configure] offers.
type ActorOptions struct {
	// IdleTimeout is how long an actor that nothing calls keeps its timers. The default is an hour.
	IdleTimeout time.Duration
	// ReminderPartitions is the number of parts in the type's reminder index. It can only grow.
	ReminderPartitions int
}

type turnName struct {
	actorType ActorType
	turn      abi.Turn
	method    string
}

var (
	actorMethods  = map[turnName]ActorMethod{}
	alarmHandlers = map[turnName]AlarmHandler{}
)

func init() { link.Handle(abi.CallActor, serveActor) }

func (t ActorType) declared() *abi.ActorType {
	types := &link.Manifest.Actors
	i := slices.IndexFunc(*types, func(declared abi.ActorType) bool { return declared.Name == string(t) })
	if i < 0 {
		i, *types = len(*types), append(*types, abi.ActorType{Name: string(t)})
	}
	return &(*types)[i]
}

// Handle registers one of the type's methods.
func (t ActorType) Handle(method string, handler ActorMethod) {
	declared := t.declared()
	declared.Methods = append(declared.Methods, method)
	actorMethods[turnName{t, abi.TurnMethod, method}] = handler
}

// HandleReminder registers the handler for all of the type's reminders.
func (t ActorType) HandleReminder(handler AlarmHandler) { t.handleAlarm(abi.TurnReminder, handler) }

// HandleTimer registers the handler for all of the type's timers.
func (t ActorType) HandleTimer(handler AlarmHandler) { t.handleAlarm(abi.TurnTimer, handler) }

func (t ActorType) handleAlarm(turn abi.Turn, handler AlarmHandler) {
	t.declared()
	alarmHandlers[turnName{actorType: t, turn: turn}] = handler
}

// Configure sets the type's options. Call it in init.
func (t ActorType) Configure(options ActorOptions) {
	declared := t.declared()
	declared.IdleMillis, declared.ReminderPartitions = options.IdleTimeout.Milliseconds(), int64(options.ReminderPartitions)
}

// Invoke calls an actor of any app. Like [Invoke], it acts at once and may
// repeat. An actor that is already in this chain of calls cannot be called again.
func (t ActorType) Invoke(id, method string, data []byte) ([]byte, error) {
	return t.InvokeFor("", id, method, data)
}

// InvokeFor calls a tenant's actor. A route or an actor that works for a tenant gets that
// tenant's with [ActorType.Invoke] too, but the handler of an event or a job gets the shared one.
func (t ActorType) InvokeFor(tenant, id, method string, data []byte) ([]byte, error) {
	var reply abi.ActorReply
	err := link.Call(abi.OpActorInvoke, &abi.ActorCall{Type: string(t), ID: id, Tenant: tenant, Name: method, Data: data}, &reply)
	return reply.Data, err
}

func serveActor(in *abi.ActorCall) (abi.Frame, error) {
	actor := &Actor{Type: ActorType(in.Type), ID: in.ID, Caller: in.Caller, Tenant: in.Tenant}
	if in.Turn == abi.TurnMethod {
		data, err := actorMethods[turnName{actor.Type, in.Turn, in.Name}](actor, in.Data)
		if status := statusOf(err); status != 0 {
			return nil, link.Refusal{Status: status, Err: err}
		}
		return &abi.ActorReply{Data: data}, err
	}
	handler := alarmHandlers[turnName{actorType: actor.Type, turn: in.Turn}]
	if handler == nil {
		return nil, errors.New("actor type " + in.Type + " has no handler for " + in.Name + "; use HandleReminder or HandleTimer")
	}
	return nil, handler(actor, in.Name, in.Data)
}

// Alarm says when a reminder or a timer fires.
type Alarm struct {
	// DueTime is the first firing, and TTL ends the firings. Each is a time or a duration.
	DueTime, TTL string
	// Period is a duration such as "10s", or "R5/PT10S" for five firings. Without one it fires once.
	Period string
	Data   []byte
}

// SetReminder creates or replaces a reminder when the turn commits. It survives restarts.
func (a *Actor) SetReminder(name string, alarm Alarm) error { return alarm.set(abi.TurnReminder, name) }

// SetTimer creates or replaces a timer when the turn commits. It lasts while the actor is active.
func (a *Actor) SetTimer(name string, alarm Alarm) error { return alarm.set(abi.TurnTimer, name) }

// DeleteReminder deletes a reminder when the turn commits.
func (a *Actor) DeleteReminder(name string) error {
	return link.Call(abi.OpActorAlarm, &abi.Alarm{Turn: abi.TurnReminder, Name: name, Delete: true}, nil)
}

// DeleteTimer deletes a timer when the turn commits.
func (a *Actor) DeleteTimer(name string) error {
	return link.Call(abi.OpActorAlarm, &abi.Alarm{Turn: abi.TurnTimer, Name: name, Delete: true}, nil)
}

func (a Alarm) set(turn abi.Turn, name string) error {
	return link.Call(abi.OpActorAlarm, &abi.Alarm{Turn: turn, Name: name, DueTime: a.DueTime, Period: a.Period, TTL: a.TTL, Data: a.Data}, nil)
}
