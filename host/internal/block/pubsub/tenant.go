package pubsub

import (
	"context"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/scope/tenant"
	"github.com/berth/berth/host/internal/wire/envelope"
)

// appendTenant has the events that a tenant's handler publishes carry that tenant.
func appendTenant(ctx context.Context, attributes []envelope.Attribute) []envelope.Attribute {
	if current := tenant.Of(ctx); current != "" {
		return append(attributes, envelope.Attribute{Name: tenant.Attribute, Value: current})
	}
	return attributes
}

// checkTenant reads the finished message as a subscriber will, since a raw one may be a CloudEvent too.
func checkTenant(ctx context.Context, caller *scope.Scope, message components.Message) error {
	if err := tenant.Check(ctx, caller, message.Metadata[metaTenant]); err != nil {
		return err
	}
	var event envelope.Event
	if !tenant.MayBeNamed(message.Data) || event.Parse(message.Data) != nil {
		return nil
	}
	return tenant.Check(ctx, caller, tenant.OfEvent(&event))
}
