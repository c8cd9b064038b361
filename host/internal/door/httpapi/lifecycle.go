package httpapi

import (
	"net/http"
	"slices"
	"strings"

	"github.com/berth/berth/host/internal/wire/fault"
)

func init() {
	register(
		route{"", stable, "GET", "/healthz", (*server).healthz},
		route{"", stable, "GET", "/healthz/outbound", (*server).healthzOutbound},
		route{"metadata", stable, "GET", "/metadata", (*server).getMetadata},
		route{"metadata", stable, "PUT", "/metadata/{key}", (*server).setMetadata},
		route{"shutdown", stable, "POST", "/shutdown", (*server).shutdown},
	)
}

func (s *server) healthz(w http.ResponseWriter, r *http.Request) error {
	if err := s.Ready(); err != nil {
		return err
	}
	if query := r.URL.Query(); query.Has("appid") && query.Get("appid") != s.Caller.AppID {
		return fault.Kind{Code: "ERR_HEALTH_APPID_NOT_MATCH", HTTP: http.StatusInternalServerError}.Errorf("dapr app-id does not match")
	}
	return noContent(w, nil)
}

// healthzOutbound has nothing to check: the port opens only once the components have.
func (s *server) healthzOutbound(w http.ResponseWriter, _ *http.Request) error {
	return noContent(w, nil)
}

func (s *server) getMetadata(w http.ResponseWriter, _ *http.Request) error {
	return writeJSON(w, http.StatusOK, s.Metadata())
}

func (s *server) setMetadata(w http.ResponseWriter, r *http.Request) error {
	value, err := s.readBody(r)
	if err != nil {
		return err
	}
	return noContent(w, fault.TooLarge.Wrap(s.Caller.SetExtended(param(r, "key"), string(value))))
}

func (s *server) shutdown(w http.ResponseWriter, r *http.Request) error {
	w.WriteHeader(http.StatusNoContent)
	_ = http.NewResponseController(w).Flush() // a forced stop does not wait for the reply
	s.Shutdown(strings.EqualFold(first(r.Header, "Dapr-Force-Shutdown"), "true"))
	return nil
}

// Public serves only what daprd serves on its public port: health, and reading metadata.
func Public(api http.Handler) http.Handler {
	paths := []string{"/v1.0/healthz", "/v1.0/healthz/outbound", "/v1.0/metadata"}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// The match is exact, since the API takes any other verb or spelling for an invocation by header.
		if r.Method != http.MethodGet || !slices.Contains(paths, r.URL.EscapedPath()) {
			http.NotFound(w, r)
			return
		}
		api.ServeHTTP(w, r)
	})
}
