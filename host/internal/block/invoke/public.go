package invoke

import (
	"context"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/scope"
)

// Public hands a replica a request that its ingress has admitted. It has no calling
// app, so accessControl has nothing to judge.
func Public(ctx context.Context, replica *app.Replica, request *app.Request) (*app.Response, error) {
	if replica.Health() == app.Unhealthy {
		return nil, errUnhealthy
	}
	request.Caller, request.TrustDomain = scope.Identity{}, ""
	if request.Tenant != "" {
		request.Header[app.TenantHeader] = []string{request.Tenant}
	}
	if _, upgrades := replica.App.(app.WebSocketServer); !upgrades {
		app.DeclineWebSocket(request)
	}
	ctx, leg := called(ctx, replica.Scope, request)
	response, err := replica.Pipeline.Invoke(app.WithDepth(app.ForCallee(ctx, request.Tenant), 1), request, replica.App.Invoke)
	leg.replied(response, err)
	return response, err
}
