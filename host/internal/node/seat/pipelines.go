package seat

import (
	"context"
	"net/http"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/middleware"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/door/httpapi"
)

func (s *seat) pipeline(steps config.Pipeline) middleware.Pipeline {
	return middleware.Pipeline{Pipeline: steps, Owner: s.scope, MaxBody: s.sidecar.MaxBody}
}

// behindPipeline puts the app's httpPipeline before its API. As in Dapr, the token is checked first.
func (s *seat) behindPipeline(api http.Handler) http.Handler {
	// Trimmed first, so that middleware judges the path that is served.
	return httpapi.TrimSlashes(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		steps := s.scope.Current().HTTPPipeline
		if len(steps.Handlers) == 0 || s.sidecar.Token != "" && !s.sidecar.HasToken(r.Header.Get("Dapr-Api-Token")) {
			api.ServeHTTP(w, r) // which, without the token, refuses all but health checks
			return
		}
		s.pipeline(steps).Serve(w, r, api)
	}))
}

// appPipeline is the [app.Pipeline] of the app's appHttpPipeline.
func (s *seat) appPipeline(ctx context.Context, request *app.Request, next app.InvokeFunc) (*app.Response, error) {
	steps := s.scope.Current().AppHTTPPipeline
	if len(steps.Handlers) == 0 {
		return next(ctx, request)
	}
	return s.pipeline(steps).Invoke(ctx, request, next)
}
