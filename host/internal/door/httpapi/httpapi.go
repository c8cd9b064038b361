// Package httpapi is the front door that speaks Dapr's HTTP API.
// Each file registers one block's routes, and only translates.
package httpapi

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"

	"github.com/go-chi/chi/v5"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/block"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/wire/fault"
)

// The versions under which routes sit.
var (
	stable = []string{"v1.0"}
	alpha  = []string{"v1.0-alpha1"}
	both   = []string{"v1.0", "v1.0-alpha1"}
)

// route is one entry of the API.
type route struct {
	// api is the name that allow and deny lists use. A route without one is always there.
	api      string
	versions []string
	methods  string // separated by spaces
	pattern  string // chi's, after the version
	handle   handler
}

type handler = func(s *server, w http.ResponseWriter, r *http.Request) error

var routes []route

func register(more ...route) { routes = append(routes, more...) }

// server serves one app.
type server struct {
	*block.Sidecar
	router *chi.Mux
	apiLog *slog.Logger
}

// New returns the API as the given app's sidecar.
func New(sidecar *block.Sidecar) http.Handler {
	s := &server{Sidecar: sidecar, router: chi.NewMux()}
	s.apiLog = sidecar.Caller.Logger.With(telemetry.ScopeKey, "dapr.runtime.http-info")
	for _, entry := range routes {
		for _, version := range entry.versions {
			handle := func(s *server, w http.ResponseWriter, r *http.Request) error {
				if err := s.checkAllowed(version, entry.api); err != nil {
					return err
				}
				return entry.handle(s, w, r)
			}
			for method := range strings.FieldsSeq(entry.methods) {
				s.router.Method(method, "/"+version+entry.pattern, s.handler("/"+version+entry.pattern, handle))
			}
		}
	}
	// As in Dapr, whatever is not a route may be an invocation by header.
	s.router.NotFound(s.handler("", (*server).invokeByHeader))
	s.router.MethodNotAllowed(s.handler("", (*server).invokeByHeader))
	return s
}

func (s *server) checkAllowed(version, api string) error {
	if api == "" || s.Caller.Current().API.Allows("http", version, api) {
		return nil
	}
	return fault.NotFound.Errorf("the %s API is not allowed by this app's configuration", api)
}

func (s *server) handler(route string, handle func(*server, http.ResponseWriter, *http.Request) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		x := w.(*exchange) // the router is reached only through ServeHTTP
		x.route = route
		x.fail(s.Explain(handle(s, x, r)))
	}
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	ctx, x := s.begin(w, r)
	defer s.end(ctx, x, r)
	if !s.authorized(r) {
		http.Error(x, "invalid api token", http.StatusUnauthorized)
		return
	}
	if x.badBaggage != nil {
		x.fail(fault.Malformed.Wrap(x.badBaggage))
		return
	}
	r = r.WithContext(s.Caller.Guard.WithAuthorization(ctx, first(r.Header, "Authorization")))

	// Invocation takes any verb and any path, so it does not go through the router.
	if rest, ok := strings.CutPrefix(r.URL.EscapedPath(), "/v1.0/invoke/"); ok {
		x.fail(s.invokeByPath(x, r, rest))
		return
	}
	s.router.ServeHTTP(x, r)
}

func (s *server) authorized(r *http.Request) bool {
	if s.Token == "" || r.Method == http.MethodGet && (r.URL.Path == "/v1.0/healthz" || r.URL.Path == "/v1.0/healthz/outbound") {
		return true
	}
	return s.HasToken(first(r.Header, "Dapr-Api-Token"))
}

// first is Header.Get for a name that is already canonical.
func first(header http.Header, name string) string {
	if values := header[name]; len(values) > 0 {
		return values[0]
	}
	return ""
}

// param returns a path parameter, decoded once.
func param(r *http.Request, name string) string {
	value := chi.URLParam(r, name)
	if r.URL.RawPath == "" {
		return value
	}
	decoded, _ := url.PathUnescape(value) // the server has checked the whole path
	return decoded
}

// queryMetadata returns the query's metadata.* parameters.
func queryMetadata(r *http.Request) map[string]string {
	if r.URL.RawQuery == "" {
		return nil
	}
	found := map[string]string{}
	for name, values := range r.URL.Query() {
		if name, ok := strings.CutPrefix(name, "metadata."); ok {
			found[name] = values[0]
		}
	}
	return found
}

func (s *server) readBody(r *http.Request) ([]byte, error) {
	body := app.Body{Stream: r.Body, Length: r.ContentLength}
	data, err := body.Buffer(s.MaxBody)
	return data, fault.Malformed.Wrap(err)
}

func (s *server) readJSON(r *http.Request, into any) error {
	data, err := s.readBody(r)
	if err != nil {
		return err
	}
	if err := decodeJSON(data, into); err != nil {
		return fault.Malformed.Wrap(fmt.Errorf("failed deserializing HTTP body: %w", err))
	}
	return nil
}

var jsonType = []string{"application/json"}

func writeJSON(w http.ResponseWriter, status int, value any) error {
	data, err := json.Marshal(value)
	if err != nil {
		return err
	}
	writeBytes(w, status, data)
	return nil
}

func writeBytes(w http.ResponseWriter, status int, data []byte) {
	w.Header()["Content-Type"] = jsonType
	app.WriteAll(w, status, data)
}

// noContent answers 204, unless there is an error to return.
func noContent(w http.ResponseWriter, err error) error {
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}
