package app

import (
	"net/http"
	"net/url"
	"strings"
)

// TenantHeader names a call's tenant. A callee gets it only from its host.
const TenantHeader = "Berth-Tenant"

// NamedTenant returns the tenant that a caller of the API has named, in a query or else in a header.
func NamedTenant(query string, header http.Header) string {
	if strings.Contains(query, "metadata.tenant=") {
		values, _ := url.ParseQuery(query) // the rest of it is the callee's business
		if name := values.Get("metadata.tenant"); name != "" {
			return name
		}
	}
	if names := header[TenantHeader]; len(names) > 0 {
		return names[0]
	}
	return ""
}

// A tenant's actor has the id "tenant:NAME||ID". So placement, state, timers and
// reminders keep tenants apart without knowing of them, and so does an ordinary app's SDK.
const tenantMark, tenantEnd = "tenant:", "||"

// Of returns the tenant's own actor of this type and id, or with no tenant the shared one.
func (a ActorID) Of(tenant string) ActorID {
	if tenant != "" {
		a.ID = tenantMark + url.QueryEscape(tenant) + tenantEnd + a.ID
	}
	return a
}

// Split is the reverse of Of.
func (a ActorID) Split() (tenant, id string) {
	rest, marked := strings.CutPrefix(a.ID, tenantMark)
	escaped, id, ended := strings.Cut(rest, tenantEnd)
	if !marked || !ended {
		return "", a.ID
	}
	if tenant, err := url.QueryUnescape(escaped); err == nil && tenant != "" {
		return tenant, id
	}
	return "", a.ID
}
