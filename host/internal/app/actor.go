package app

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/scope/tenant"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/host/internal/wire/jsonscan"
)

// ActorHost is an [App] that can host actors.
type ActorHost interface {
	// ActorTypes returns those that the app hosts.
	ActorTypes(ctx context.Context) ([]ActorType, error)
	// TakeTurn returns an error for anything but success or the actor's own
	// considered error. The reply's body is in memory.
	TakeTurn(ctx context.Context, turn *Turn) (*Response, error)
	// Deactivate tells the app that it can forget an actor.
	Deactivate(ctx context.Context, actorType, id string) error
}

// ErrNoMethod is wrapped by a turn's error if the actor has no such method.
var ErrNoMethod = errors.New("actor method not found")

// ActorType is how an app hosts one type of actor. Zero fields take their defaults.
type ActorType struct {
	Name        string
	IdleTimeout time.Duration
	// Reentrant lets a chain of calls come back to an actor, up to MaxStackDepth times.
	Reentrant          bool
	MaxStackDepth      int
	ReminderPartitions int
	// Drain, if set, is how long turns in progress may go on once their replica stops hosting the type.
	Drain *time.Duration
	// Stateless says that the app keeps nothing for an actor between turns.
	Stateless bool
}

// DrainOf reads Dapr's drainRebalancedActors and drainOngoingCallTimeout, of which either may be absent.
func DrainOf(drains *bool, timeout *time.Duration) *time.Duration {
	if drains != nil && !*drains {
		return new(time.Duration)
	}
	return timeout
}

// Headers with which an ordinary app answers a turn.
const (
	// OwnErrorHeader marks a reply as the actor's considered error.
	OwnErrorHeader = "X-Daprerrorresponseheader"
	// CancelHeader, if true, ends the reminder or the timer that has fired.
	CancelHeader = "X-Daprremindercancel"
)

// refusalCode marks the error with which a wasm actor answers with a status of its choice.
const refusalCode = "ERR_ACTOR_REFUSED"

// Refusal returns that error.
func Refusal(status int, message string) error {
	return fault.Kind{Code: refusalCode, HTTP: status, GRPC: codes.FailedPrecondition}.Errorf("%s", message)
}

// RefusalStatus returns the status of a [Refusal], and 0 for any other error.
func RefusalStatus(err error) int {
	if kind := fault.KindOf(err); kind.Code == refusalCode {
		return kind.HTTP
	}
	return 0
}

// ActorID names an actor.
type ActorID struct{ Type, ID string }

// Turn is a call to an actor: a method, a reminder or a timer.
type Turn struct {
	ActorID
	Kind abi.Turn
	Name string
	Data []byte

	// These are for a method.
	Header http.Header
	Query  string
	Caller string
	// These are for a timer.
	Callback, DueTime, Period string
	// Seal is for a reminder.
	Seal *txn.Seal
}

type actorKey struct{}

// AsActor returns a context that acts for an actor, whose state is the store with no name.
func AsActor(ctx context.Context, actor ActorID) context.Context {
	return context.WithValue(ctx, actorKey{}, actor)
}

// ActorOf returns the actor that ctx acts for, if any.
func ActorOf(ctx context.Context) (ActorID, bool) {
	actor, _ := ctx.Value(actorKey{}).(ActorID)
	return actor, actor != ActorID{}
}

// ForCallee returns the context for a call, which may be a tenant's. The callee does
// not otherwise act for its caller's actor or tenant, as it could not on another host.
func ForCallee(ctx context.Context, callTenant string) context.Context {
	if _, acting := ActorOf(ctx); acting {
		ctx = AsActor(ctx, ActorID{})
	}
	return tenant.Called(ctx, callTenant)
}

// AsJSON returns data as it is if that is JSON or empty, and otherwise as a string of base64.
func AsJSON(data []byte) json.RawMessage {
	if len(data) == 0 || jsonscan.Valid(data) {
		return data
	}
	return jsonscan.AppendString(nil, base64.StdEncoding.AppendEncode(nil, data))
}
