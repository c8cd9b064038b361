package httpapi

import (
	"net/http"
	"strings"

	"github.com/berth/berth/host/internal/tenant"
)

// forTenant lets an ordinary app reach a tenant's state, as a guest does by
// itself, with the query metadata.tenant=NAME.
func forTenant(handle func(*server, http.ResponseWriter, *http.Request) error) func(*server, http.ResponseWriter, *http.Request) error {
	return func(s *server, w http.ResponseWriter, r *http.Request) error {
		if !strings.Contains(r.URL.RawQuery, "tenant") {
			return handle(s, w, r)
		}
		name := r.URL.Query().Get("metadata.tenant")
		if err := tenant.Check(r.Context(), s.Caller, name); err != nil {
			return err
		}
		return handle(s, w, r.WithContext(tenant.With(r.Context(), name)))
	}
}
