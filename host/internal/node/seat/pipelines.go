package seat

import (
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
	pipeline := s.pipeline(s.scope.Config.HTTPPipeline)
	if len(pipeline.Handlers) == 0 {
		return httpapi.TrimSlashes(api)
	}
	// Trimmed first, so that middleware judges the path that is served.
	return httpapi.TrimSlashes(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.sidecar.Token != "" && !s.sidecar.HasToken(r.Header.Get("Dapr-Api-Token")) {
			api.ServeHTTP(w, r) // which refuses all but health checks
			return
		}
		pipeline.Serve(w, r, api)
	}))
}

// appPipeline returns nil for an app that has no appHttpPipeline.
func (s *seat) appPipeline() app.Pipeline {
	if len(s.scope.Config.AppHTTPPipeline.Handlers) == 0 {
		return nil
	}
	return s.pipeline(s.scope.Config.AppHTTPPipeline).Invoke
}
