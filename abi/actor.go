package abi

// CallActor takes an [ActorCall] and returns an [ActorReply]. During it, the
// state store whose name is empty is the actor's own state.
const CallActor Call = 31

// Actor operations.
const (
	// OpActorInvoke takes an [ActorCall] and returns an [ActorReply]. It acts at once.
	OpActorInvoke Op = 33
	// OpActorAlarm takes an [Alarm] for the actor whose turn it is, and returns
	// an empty frame. It is held back until the turn commits.
	OpActorAlarm Op = 34
)

// ActorType declares a type of actor that a guest hosts.
type ActorType struct {
	Name    string   `json:"name"`
	Methods []string `json:"methods,omitempty"`
	// IdleMillis is how long an unused actor keeps its timers. 0 is the default.
	IdleMillis         int64 `json:"idleMillis,omitempty"`
	ReminderPartitions int64 `json:"reminderPartitions,omitempty"`
}

func (f *ActorType) fields(c *codec) {
	c.string(1, &f.Name)
	c.strings(2, &f.Methods)
	c.int(3, &f.IdleMillis)
	c.int(4, &f.ReminderPartitions)
}

// Turn says why an actor is called.
type Turn int64

// The kinds of turn.
const (
	TurnMethod Turn = iota
	TurnReminder
	TurnTimer
)

// ActorCall is one turn of an actor.
type ActorCall struct {
	Type, ID string
	Turn     Turn
	Name     string // of the method, reminder or timer
	Data     []byte
	// Caller is the app that called a method. The host sets it.
	Caller string
	// Tenant is whose actor this is, if anyone's.
	Tenant string
}

func (f *ActorCall) fields(c *codec) {
	c.string(1, &f.Type)
	c.string(2, &f.ID)
	c.int(3, (*int64)(&f.Turn))
	c.string(4, &f.Name)
	c.bytes(5, &f.Data)
	c.string(6, &f.Caller)
	c.string(7, &f.Tenant)
}

// ActorReply is what an actor's method returned.
type ActorReply struct {
	Data []byte
}

func (f *ActorReply) fields(c *codec) { c.bytes(1, &f.Data) }

// Alarm sets or deletes a reminder or a timer. Its times mean what they do in the HTTP API.
type Alarm struct {
	Turn                 Turn // TurnReminder or TurnTimer
	Name                 string
	Delete               bool
	DueTime, Period, TTL string
	Data                 []byte
}

func (f *Alarm) fields(c *codec) {
	c.int(1, (*int64)(&f.Turn))
	c.string(2, &f.Name)
	c.bool(3, &f.Delete)
	c.string(4, &f.DueTime)
	c.string(5, &f.Period)
	c.string(6, &f.TTL)
	c.bytes(7, &f.Data)
}
