package middleware

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/go-chi/chi/v5"
	"go.yaml.in/yaml/v3"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/wire/fault"
)

// alias is middleware.http.routeralias.
type alias struct {
	router  *chi.Mux
	targets map[string]string // by pattern
}

// OpenAlias reads the option "routes", a map from patterns to paths, or else takes each option for one route.
func OpenAlias(spec components.Spec) (_ components.Component, err error) {
	a := &alias{router: chi.NewMux(), targets: spec.Options}
	if routes := spec.Options.Get("routes"); routes != "" {
		a.targets = nil
		if err := yaml.Unmarshal([]byte(routes), &a.targets); err != nil {
			return nil, fmt.Errorf("option routes must map patterns to paths, in JSON or YAML: %w", err)
		}
	}
	for _, pattern := range slices.Sorted(maps.Keys(a.targets)) {
		if err := a.add(pattern); err != nil {
			return nil, fmt.Errorf("route %s: %w", pattern, err)
		}
	}
	return a, nil
}

func (a *alias) add(pattern string) (err error) {
	if !strings.HasPrefix(pattern, "/") || !strings.HasPrefix(a.targets[pattern], "/") {
		return errors.New("both a pattern and its path must start with a slash")
	}
	defer func() {
		if refusal := recover(); refusal != nil { // which is how chi reports a bad pattern
			err = fmt.Errorf("%v", refusal)
		}
	}()
	a.router.Handle(pattern, http.NotFoundHandler())
	return nil
}

// handle replaces the path, and adds what the pattern captured to the query.
func (a *alias) handle(_ context.Context, x *exchange) (goOn bool, err error) {
	path, err := url.PathUnescape(x.request.Path)
	if err != nil {
		return false, fault.Malformed.Wrap(err)
	}
	match := chi.NewRouteContext()
	target, found := a.targets[a.router.Find(match, http.MethodGet, path)]
	if !found {
		return true, nil
	}
	x.request.Path = (&url.URL{Path: target}).EscapedPath()
	for i, name := range match.URLParams.Keys {
		if x.request.Query != "" {
			x.request.Query += "&"
		}
		x.request.Query += url.Values{name: {match.URLParams.Values[i]}}.Encode()
	}
	return true, nil
}

func (*alias) Close() error { return nil }
