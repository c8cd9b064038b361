package node

import (
	"context"
	"net/http"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/pluggable"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/httpapi"
	"github.com/berth/berth/host/internal/middleware"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/host/internal/scope"
)

// inSandbox opens a component that is a module.
func inSandbox(open func(context.Context, *sandbox.Engine, components.Spec) (components.Component, error)) opener {
	return func(ctx context.Context, c *catalog, spec components.Spec) (components.Component, error) {
		return open(ctx, c.engine, spec)
	}
}

// openerOf takes a type that is not built in for a pluggable one.
func openerOf(componentType string) opener {
	if builtIn := componentTypes[componentType]; builtIn != nil {
		return builtIn
	}
	return func(ctx context.Context, _ *catalog, spec components.Spec) (components.Component, error) {
		return pluggable.Open(ctx, componentType, spec)
	}
}

// nameGroup gives a pluggable broker the app's consumer group, which it learns only from its options.
func (s *seat) nameGroup(componentType string, options components.Options) {
	if componentTypes[componentType] == nil && kindOf(componentType) == "pubsub" && options.Get("consumerID") == "" {
		options["consumerID"] = s.spec.ID
	}
}

func (s *seat) pipeline(steps config.Pipeline) middleware.Pipeline {
	return middleware.Pipeline{Pipeline: steps, Owner: s.scope, MaxBody: s.sidecar.MaxBody}
}

func (s *seat) checkPipelines(have map[string]scope.Resource) error {
	err := middleware.Check(s.scope.Config.AppHTTPPipeline, have)
	if err == nil && s.spec.Listen != nil {
		err = middleware.Check(s.scope.Config.HTTPPipeline, have)
	}
	return err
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
