package state

import (
	"context"
	"slices"

	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/scope/tenant"
	"github.com/berth/berth/host/internal/wire/fault"
)

// tenantMetadata lets an ordinary app reach a tenant's keys, as a guest does by itself.
const tenantMetadata = "tenant"

// ForTenant returns the context in which to read for the tenant that a call's
// metadata names, if it names one. Writes carry their own metadata.
func ForTenant(ctx context.Context, caller *scope.Scope, metadata map[string]string) (context.Context, error) {
	name := metadata[tenantMetadata]
	if name == "" {
		return ctx, nil
	}
	return tenant.With(ctx, name), tenant.Check(ctx, caller, name)
}

// forTenantOf is ForTenant for the writes of one call, which must agree.
func forTenantOf(ctx context.Context, caller *scope.Scope, writes []Write) (context.Context, error) {
	if len(writes) == 0 {
		return ctx, nil
	}
	first := writes[0].Metadata
	if slices.ContainsFunc(writes[1:], func(w Write) bool { return w.Metadata[tenantMetadata] != first[tenantMetadata] }) {
		return ctx, fault.Malformed.Errorf("the writes of one call must all be for the same tenant")
	}
	return ForTenant(ctx, caller, first)
}
