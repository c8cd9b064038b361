package cluster

import (
	"context"
	"slices"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/scope"
)

// publicOf, before an app's id, names the app as the public meets it.
const publicOf = "public:"

// Revision changes whenever this host's view of the others does.
func (c *Cluster) Revision() string { return c.view.Load().revision }

// Refresh brings that view up to date, if the backend can be reached.
func (c *Cluster) Refresh(ctx context.Context) { c.freshView(ctx) }

// Exposures returns what the apps of other hosts expose.
func (c *Cluster) Exposures() map[scope.Identity][]string {
	exposures := map[scope.Identity][]string{}
	for id, replicas := range c.view.Load().replicas {
		for _, r := range replicas {
			if r.host != c.id && len(r.Expose) > 0 {
				exposures[id] = append(exposures[id], r.Expose...)
			}
		}
	}
	return exposures
}

// SendPublic passes a request of the public to another host on which the app has that exposure, or returns [app.ErrUnknown].
func (c *Cluster) SendPublic(ctx context.Context, callee scope.Identity, exposure string, request *app.Request) (*app.Response, error) {
	replicas := slices.DeleteFunc(c.candidates(c.view.Load(), callee), func(r *replica) bool { return !slices.Contains(r.Expose, exposure) })
	callee.AppID = publicOf + callee.AppID
	return sendToAny(ctx, replicas, callee, request)
}
