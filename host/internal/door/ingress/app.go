package ingress

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/expose"
	"github.com/berth/berth/host/internal/app/grpcwire"
	"github.com/berth/berth/host/internal/app/site"
	"github.com/berth/berth/host/internal/block/invoke"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/wire/fault"
)

// App is one replica of an exposed app.
type App struct {
	Replica *app.Replica
	Rules   []expose.Rule
	// Callbacks returns nil until the app has said what they are.
	Callbacks func() *Callbacks
	// Site is nil for an app that has no static files.
	Site func() (*site.Site, error)
}

// Match returns the app's rule that a request falls under.
func (a *App) Match(request *app.Request) (expose.Rule, bool) {
	return expose.Match(HostOf(request), request.Path, func(rule expose.Rule) bool { return slices.Contains(a.Rules, rule) })
}

// Serve answers a request of the public. What goes wrong is in the app's log, and never in the reply.
func (a *App) Serve(ctx context.Context, request *app.Request) *app.Response {
	owner := a.Replica.Scope
	ctx, span := owner.Tracer.Begin(ctx, telemetry.TraceHeaders{}, telemetry.Server, "ingress", request.Method)
	response, err := a.serve(ctx, request)
	switch {
	case err != nil:
		response = refuse(ctx, owner.Logger, request, err)
	case response.Status >= http.StatusInternalServerError:
		response = conceal(ctx, owner.Logger, request, response)
	default:
		app.StripReserved(response.Header)
	}
	span.EndHTTP(response.Status, err)
	return response
}

func (a *App) serve(ctx context.Context, request *app.Request) (_ *app.Response, err error) {
	// Again, since the request may have come through another host.
	app.StripReserved(request.Header)
	if request.Path, err = expose.CleanPath(request.Path); err != nil {
		return nil, fault.Malformed.Wrap(err)
	}
	rule, exposed := a.Match(request)
	if !exposed {
		return nil, ErrNotExposed
	}
	files, err := a.filesFor(request, rule)
	if err != nil {
		return nil, err
	}
	if response := files.serve(request); response != nil {
		return response, nil
	}
	response, err := a.call(ctx, request)
	// A route comes before a folder's name, so that /tickets can be one while /tickets/ is a page.
	if files.isFolder() && lacksRoute(response, err) {
		if err == nil {
			response.Body.Close()
		}
		return redirectToFolder(request), nil
	}
	return response, err
}

// lacksRoute also holds for one who has not signed in, and needs the page to do that.
func lacksRoute(response *app.Response, err error) bool {
	if err != nil {
		return fault.KindOf(err).HTTP == http.StatusUnauthorized
	}
	return response.Status == http.StatusNotFound || response.Status == http.StatusMethodNotAllowed
}

var errStarting = errors.New("the app has not listed its subscriptions yet, so it is not known which of its routes are private")

func (a *App) call(ctx context.Context, request *app.Request) (*app.Response, error) {
	switch callbacks := a.Callbacks(); {
	case callbacks == nil:
		return nil, errStarting
	case callbacks.Has(request.Path):
		return nil, fault.NotFound.Errorf("the path is one at which the host calls the app, so it is never public")
	case request.Header.Get("Content-Type") == grpcwire.TunnelType:
		return nil, fault.Malformed.Errorf("the content type is that of a proxied gRPC call, which only an app can make")
	}
	owner := a.Replica.Scope
	visitor, err := owner.Guard.Admit(ctx, owner.Namespace, request.Header.Get("Authorization"), request.Method, request.Path)
	if err != nil {
		return nil, err
	}
	request.Header[app.PublicHeader] = []string{"true"}
	if visitor.Principal != "" {
		request.Header[app.PrincipalHeader] = []string{visitor.Principal}
	}
	request.Tenant = visitor.Tenant // and never one that another host has passed on
	return invoke.Public(ctx, a.Replica, request)
}
