package httpapi

import (
	"net/http"
	"strings"

	"github.com/berth/berth/host/internal/fault"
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
	if id := r.URL.Query().Get("appid"); id != "" && id != s.Caller.AppID {
		return fault.Kind{Code: "ERR_HEALTH_APPID_NOT_MATCH", HTTP: http.StatusInternalServerError}.Errorf("dapr app-id does not match")
	}
	return noContent(w, s.Ready())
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
	mux := http.NewServeMux()
	for _, path := range []string{"healthz", "healthz/outbound", "metadata"} {
		mux.Handle("GET /v1.0/"+path, api)
	}
	return mux
}
