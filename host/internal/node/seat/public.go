package seat

import (
	"context"
	"errors"
	"math/rand/v2"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/expose"
	"github.com/berth/berth/host/internal/cluster/identity"
	"github.com/berth/berth/host/internal/door/ingress"
	"github.com/berth/berth/host/internal/scope"
)

// ServePublic implements [ingress.Apps]. It prefers a replica on this host.
func (t *Table) ServePublic(ctx context.Context, request *app.Request) (*app.Response, error) {
	e := t.currentExposures()
	rule, exposed := expose.Match(ingress.HostOf(request), request.Path, func(rule expose.Rule) bool {
		_, taken := e.owners[rule]
		return taken
	})
	if !exposed {
		return nil, ingress.ErrNotExposed
	}
	owner := e.owners[rule]
	local, fit := e.pick(owner, request)
	if !fit && t.Host.Cluster != nil {
		// The link needs some app's certificate. The other host gives its owner no more than it would the public.
		sent := *request
		sent.Header, sent.Caller, sent.TrustDomain = request.Header.Clone(), t.self.scope.Identity, identity.NameOf(t.self.scope).TrustDomain
		if response, err := t.Host.Cluster.SendPublic(ctx, owner, rule.String(), &sent); local == nil || !errors.Is(err, app.ErrUnknown) {
			return response, err
		}
	}
	if local == nil {
		return nil, app.ErrUnknown
	}
	return local.Serve(ctx, request), nil
}

// pick returns any of an app's replicas here that exposes the request's path: a fit one, if there is one.
func (e *exposures) pick(id scope.Identity, request *app.Request) (picked *ingress.App, fit bool) {
	replicas := e.local[id]
	first := rand.IntN(max(len(replicas), 1))
	for i := range replicas {
		public := replicas[(first+i)%len(replicas)]
		if _, exposed := public.Match(request); !exposed {
			continue
		}
		if picked = public; public.Replica.Health() == app.Healthy && !public.Replica.Retiring() && public.Callbacks() != nil {
			return picked, true
		}
	}
	return picked, false
}

// Public takes the requests of the public that other hosts pass on.
type Public struct{ *Table }

// Accept implements peer.Acceptor.
func (p Public) Accept(ctx context.Context, callee scope.Identity, request *app.Request) (*app.Response, error) {
	local, _ := p.currentExposures().pick(callee, request)
	if local == nil {
		return nil, app.ErrUnknown
	}
	return local.Serve(ctx, request), nil
}
