// Package actors is the building block for virtual actors: objects that are
// named by type and id, take one turn at a time, and have their own state,
// timers and reminders.
package actors

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/block/invoke"
	"github.com/berth/berth/host/internal/block/state"
	"github.com/berth/berth/host/internal/cluster"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/policy/resiliency"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/scope/tenant"
	"github.com/berth/berth/host/internal/wire/fault"
)

// startupWait is how long a call waits for a type whose app may still be starting.
const startupWait = 3 * time.Second

func internal(code string) fault.Kind {
	return fault.Kind{Code: code, HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
}

var (
	errInvoke     = internal("ERR_ACTOR_INVOKE_METHOD")
	errStackDepth = fault.Kind{Code: "ERR_ACTOR_STACK_DEPTH", HTTP: http.StatusInternalServerError, GRPC: codes.ResourceExhausted}
	errInactive   = fault.Kind{Code: "ERR_ACTOR_INSTANCE_MISSING", HTTP: http.StatusBadRequest, GRPC: codes.Internal}
)

// ErrUnknownType means that no app is known to host the actor type.
var ErrUnknownType = fault.Outage.On(errors.New("no app hosts that actor type"))

// Service runs a host's actors.
type Service struct {
	Scheduler *scheduler.Scheduler
	State     *state.Service
	// Remote reaches the types of other hosts, under their [Identity]. It may be nil.
	Remote invoke.Remote
	// Cluster, if set before any type is hosted, takes the place of Remote.
	Cluster *cluster.Cluster

	mu    sync.RWMutex
	types map[typeName][]*hostedType // one for each app that hosts the type
}

type typeName struct{ namespace, name string }

// Call is a call to an actor's method.
type Call struct {
	app.ActorID
	Method string
	Data   []byte
	// Header and Query reach an HTTP app. Header is not nil, and may be changed.
	Header http.Header
	Query  string
}

func (c Call) check() error { return checkNamed(c.ActorID, "method", c.Method) }

// checkNamed checks an actor's id, and the name of something that is the actor's.
func checkNamed(actor app.ActorID, what, name string) error {
	if err := actor.Check(); err != nil {
		return err
	}
	return app.CheckName(what, name)
}

// checkTenant refuses a tenant's actor to a caller that may not name the tenant.
func checkTenant(ctx context.Context, caller *scope.Scope, actor app.ActorID) error {
	name, _ := actor.Split()
	_, err := tenant.ForCall(ctx, caller, name)
	return err
}

// Invoke calls a method. A reply is success, or an error that the actor marked as its own.
func (s *Service) Invoke(ctx context.Context, caller *scope.Scope, call Call) (response *app.Response, err error) {
	if err := call.check(); err != nil {
		return nil, err
	}
	if err := checkTenant(ctx, caller, call.ActorID); err != nil {
		return nil, err
	}
	_, id := call.Split()
	if ctx, err = caller.Guard.InvokeActor(ctx, call.Type, id, call.Method); err != nil {
		return nil, err
	}
	app.StripHopByHop(call.Header)
	app.StripReserved(call.Header)
	err = caller.Resiliency().Actor(call.Type, call.ID).Run(ctx, func(ctx context.Context) (err error) {
		response, err = s.route(ctx, caller, call)
		return classify(err)
	})
	if err != nil {
		return nil, explain(err)
	}
	return response, nil
}

// OwnError returns the error that a reply carries, if the actor marked it as one.
func OwnError(response *app.Response) error {
	if response.Header[app.OwnErrorHeader] == nil {
		return nil
	}
	return fmt.Errorf("the actor answered with an error: %.4000s", response.Body.Bytes)
}

// classify tells a resiliency policy which failures another try could mend.
func classify(err error) error {
	if failure, ok := errors.AsType[*fault.StatusError](err); ok {
		return &resiliency.StatusError{Code: failure.Status, Err: err}
	}
	if status := app.RefusalStatus(err); status >= http.StatusInternalServerError {
		return &resiliency.StatusError{Code: status, Err: err}
	}
	if kind := fault.KindOf(err); app.RefusalStatus(err) != 0 || errors.Is(err, app.ErrNoMethod) || kind == errStackDepth || kind == fault.TooLarge {
		return resiliency.Permanent(err)
	}
	return err
}

// explain gives a failure Dapr's code, unless the caller should tell it from the rest.
func explain(err error) error {
	switch fault.KindOf(err) {
	case errInvoke, errStackDepth, fault.Busy, fault.TooLarge:
		return err
	}
	if app.RefusalStatus(err) != 0 {
		return err
	}
	return errInvoke.Errorf("error invoke actor method: %w", err)
}

func (s *Service) route(ctx context.Context, caller *scope.Scope, call Call) (response *app.Response, err error) {
	for start := time.Now(); ; {
		if s.Cluster != nil {
			response, err = s.callPlaced(ctx, caller, call)
		} else if response, err = s.accept(ctx, caller.Identity, call); errors.Is(err, ErrUnknownType) && s.Remote != nil {
			response, err = s.forward(ctx, caller, call)
		}
		patience := startupWait
		if errors.Is(err, cluster.ErrUnplaced) {
			patience += 2 * s.Cluster.Lease()
		} else if !errors.Is(err, ErrUnknownType) {
			return response, err
		}
		if time.Since(start) > patience {
			return nil, err
		}
		select {
		case <-time.After(50 * time.Millisecond):
		case <-ctx.Done():
			return nil, err
		}
	}
}

// accept hands a call to an actor on this host.
func (s *Service) accept(ctx context.Context, caller scope.Identity, call Call) (*app.Response, error) {
	hosted, err := s.resolve(caller, call.Type)
	if err != nil {
		return nil, err
	}
	return hosted.call(ctx, caller, call)
}

func (h *hostedType) call(ctx context.Context, caller scope.Identity, call Call) (*app.Response, error) {
	depth := app.Depth(ctx) + 1
	if depth > app.MaxDepth {
		return nil, errStackDepth.Errorf("calls are nested more than %d deep", app.MaxDepth)
	}
	return h.takeTurn(app.WithDepth(ctx, depth), &app.Turn{
		ActorID: call.ActorID, Kind: abi.TurnMethod, Name: call.Method, Data: call.Data,
		Header: call.Header.Clone(), Query: call.Query, Caller: caller.AppID,
	}, nil)
}

// resolve prefers the caller's own type, so that no app can take over another's actors.
func (s *Service) resolve(caller scope.Identity, name string) (*hostedType, error) {
	if own := s.own(caller, name); own != nil {
		return own, nil
	}
	s.mu.RLock()
	defer s.mu.RUnlock()
	switch hosts := s.types[typeName{caller.Namespace, name}]; len(hosts) {
	case 0:
		return nil, fmt.Errorf("%w: %s", ErrUnknownType, name)
	case 1:
		return hosts[0], nil
	default:
		return nil, errAmbiguous(hosts[0].owner, hosts[1].owner, name)
	}
}

func errAmbiguous(one, other scope.Identity, actorType string) error {
	return fmt.Errorf("apps %s and %s both host actor type %s, so only they can call it", one.AppID, other.AppID, actorType)
}

// own returns the type if the app hosts it, or nil.
func (s *Service) own(owner scope.Identity, name string) *hostedType {
	s.mu.RLock()
	defer s.mu.RUnlock()
	hosts := s.types[typeName{owner.Namespace, name}]
	if i := slices.IndexFunc(hosts, func(h *hostedType) bool { return h.owner == owner }); i >= 0 {
		return hosts[i]
	}
	return nil
}

// Census is a type with the number of its active actors, as the metadata API shows it.
type Census struct {
	Type  string `json:"type"`
	Count int    `json:"count"`
	// Waiting counts the calls that wait for a turn.
	Waiting int `json:"-"`
}

// Census lists the types that an app hosts.
func (s *Service) Census(owner *scope.Scope) (census []Census) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for _, hosts := range s.types {
		for _, h := range hosts {
			if h.owner == owner.Identity {
				h.mu.Lock()
				census = append(census, Census{h.name, len(h.active), h.waiting})
				h.mu.Unlock()
			}
		}
	}
	slices.SortFunc(census, func(a, b Census) int { return strings.Compare(a.Type, b.Type) })
	return census
}
