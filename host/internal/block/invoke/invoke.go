// Package invoke is the building block for calls between apps.
package invoke

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"
	"syscall"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/scope/tenant"
	"github.com/berth/berth/host/internal/wire/fault"
)

// startupWait is how long a call waits for an app that is still opening its port.
const startupWait = 3 * time.Second

// Dapr gives every failure of invocation one code, so the message names the cause.
var (
	errFailed  = fault.Kind{Code: "ERR_DIRECT_INVOKE", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
	errTooDeep = fault.Kind{Code: "ERR_DIRECT_INVOKE", HTTP: http.StatusLoopDetected, GRPC: codes.ResourceExhausted}
	// ErrNoTarget is for a request that names no app.
	ErrNoTarget = fault.Kind{Code: "ERR_DIRECT_INVOKE", HTTP: http.StatusNotFound, GRPC: codes.NotFound}
)

var errUnhealthy = fault.Outage.On(errors.New("app is not in a healthy state: it is failing its health checks"))

// Remote reaches the apps of other hosts.
type Remote interface {
	// Invoke calls an app on another host, or returns [app.ErrUnknown].
	Invoke(ctx context.Context, callee scope.Identity, request *app.Request) (*app.Response, error)
}

// Service carries calls to apps.
type Service struct {
	Apps *app.Directory
	// Remote is nil for a host that stands alone.
	Remote Remote
}

// Invoke calls a target: an app id, "app.namespace", the name of an HTTPEndpoint, or a URL.
func (s *Service) Invoke(ctx context.Context, caller *scope.Scope, target string, request *app.Request) (*app.Response, error) {
	if target == "" {
		return nil, ErrNoTarget.Errorf("the call names no app")
	}
	if err := sanitize(request); err != nil {
		return nil, err
	}
	request.Caller, request.TrustDomain = caller.Identity, caller.Current().AccessControl.TrustDomain

	to, err := resolve(caller, target)
	if err != nil {
		return nil, err
	}
	if request.Tenant, err = tenant.ForCall(ctx, caller, request.Tenant); err != nil {
		return nil, err
	}
	if ctx, err = caller.Guard.Invoke(ctx, to.AppID, to.Namespace, request.Method, request.Path); err != nil {
		return nil, err
	}
	ctx, leg := calling(ctx, caller, to)
	var response *app.Response
	if policy := caller.Resources().Resiliency.App(to.AppID, request.Path); policy != nil {
		response, err = s.sendUnder(ctx, policy, to, request)
	} else {
		response, err = s.send(ctx, to, request)
	}
	leg.answered(response, err)
	if err != nil {
		return nil, explain(withoutUser(target), err)
	}
	return response, nil
}

// destination is an app, or an outside server, which has no namespace and its target for an id.
type destination struct {
	scope.Identity
	endpoint *scope.Endpoint
}

func resolve(caller *scope.Scope, target string) (destination, error) {
	if endpoint, ok, err := Endpoint(caller, target); ok || err != nil {
		return destination{scope.Identity{AppID: withoutUser(target)}, new(endpoint)}, err
	}
	if id, namespace, qualified := strings.Cut(target, "."); qualified {
		return destination{Identity: scope.Identity{AppID: id, Namespace: namespace}}, nil
	}
	return destination{Identity: scope.Identity{AppID: target, Namespace: caller.Namespace}}, nil
}

func (s *Service) send(ctx context.Context, to destination, request *app.Request) (*app.Response, error) {
	if to.endpoint != nil {
		return callEndpoint(ctx, *to.endpoint, request)
	}
	response, err := s.deliver(ctx, to.Identity, request)
	// A colon is in no app's id, but in the names under which hosts reach each other's actors.
	if s.Remote != nil && (errors.Is(err, app.ErrUnknown) || errors.Is(err, errUnhealthy)) && !strings.Contains(to.AppID, ":") {
		if response, err := s.Remote.Invoke(ctx, to.Identity, request); !errors.Is(err, app.ErrUnknown) {
			return response, err
		}
	}
	return response, err
}

// Accept takes a call from another host, whose Caller has been established.
func (s *Service) Accept(ctx context.Context, callee scope.Identity, request *app.Request) (*app.Response, error) {
	if err := sanitize(request); err != nil {
		return nil, err
	}
	response, err := s.deliver(ctx, callee, request)
	if err != nil {
		return nil, explain(callee.AppID, err)
	}
	return response, nil
}

func sanitize(request *app.Request) (err error) {
	app.StripReserved(request.Header)
	request.Path, err = CanonicalPath(request.Path)
	return err
}

// deliver hands a call to a replica on this host.
func (s *Service) deliver(ctx context.Context, callee scope.Identity, request *app.Request) (*app.Response, error) {
	depth := app.Depth(ctx) + 1
	if depth > app.MaxDepth {
		return nil, errTooDeep.Errorf("calls are nested more than %d deep; do the apps call each other in a loop?", app.MaxDepth)
	}
	replica := s.Apps.Pick(callee)
	if replica == nil {
		return nil, app.ErrUnknown
	}
	if err := checkAccess(replica, request); err != nil {
		return nil, err
	}
	switch replica.Health() {
	case app.Unhealthy:
		return nil, errUnhealthy
	case app.Starting:
		wait, cancel := context.WithTimeout(ctx, startupWait)
		_ = replica.Await(wait, app.Healthy) // if it is still not there, the call itself will say why
		cancel()
	}

	if request.Caller != callee {
		values := []string{request.Caller.AppID, request.Caller.Namespace, callee.AppID}
		request.Header["Dapr-Caller-App-Id"] = values[0:1:1]
		request.Header["Dapr-Caller-Namespace"] = values[1:2:2]
		request.Header["Dapr-Callee-App-Id"] = values[2:3:3]
	}
	if request.Tenant != "" {
		request.Header[app.TenantHeader] = []string{request.Tenant}
	}
	if !replica.GRPC {
		delete(request.Header, app.VerbatimHeader)
	}
	if _, upgrades := replica.App.(app.WebSocketServer); !upgrades {
		app.DeclineWebSocket(request)
	}
	// The callee's own calls carry on what it was given, on this host as on another.
	app.AddBaggage(ctx, request.Header)
	if given := app.BaggageOf(request.Header); given != telemetry.Baggage(ctx) {
		ctx = telemetry.WithBaggage(ctx, given)
	}
	ctx, leg := called(ctx, replica.Scope, request)
	response, err := replica.Pipeline.Invoke(app.WithDepth(app.ForCallee(ctx, request.Tenant), depth), request, replica.App.Invoke)
	leg.replied(response, err)
	return response, err
}

// explain gives a failure Dapr's code, unless it has its own, and says what went wrong in words.
func explain(target string, err error) error {
	if _, known := errors.AsType[*fault.Error](err); known {
		return err
	}
	failure, isNet := errors.AsType[net.Error](err)
	switch {
	case errors.Is(err, syscall.ECONNREFUSED):
		err = fmt.Errorf("the app refused the connection: %w", err)
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, os.ErrDeadlineExceeded), isNet && failure.Timeout():
		err = fmt.Errorf("the app was too slow to answer: %w", err)
	}
	return errFailed.Errorf("failed to invoke, id: %s, err: %w", target, err)
}
