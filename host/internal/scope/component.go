package scope

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/policy/resiliency"
	"github.com/berth/berth/host/internal/wire/fault"
)

// Resource is a building block's view of a component for one app: a type that
// embeds *Component and adds what the block has made of its options.
type Resource interface {
	Base() *Component
}

// Component is an open component, as one app knows it.
type Component struct {
	Name    string
	Type    string // such as "state.redis"
	Version string
	Options components.Options
	// SecretNames holds, for each option that came from a secret, that secret's name.
	SecretNames components.Options
	// Generated holds, as they were written, the options that have a new {uuid} each time the component opens.
	Generated components.Options
	// Impl may be shared with other apps.
	Impl  components.Component
	Owner *Scope
}

// Base implements [Resource].
func (c *Component) Base() *Component { return c }

// Call makes one outbound call to the component. Every block goes through it,
// so that what applies to all such calls is written once.
func (c *Component) Call(ctx context.Context, operation string, call func(context.Context) error) error {
	start := metrics.Now()
	ctx, span := telemetry.Child(ctx, telemetry.Client, operation, c.Name)
	err := c.callUnderPolicy(ctx, call)
	if family := c.family(); family != nil {
		c.Owner.Metrics.Since(start, family, metrics.Labels{c.Name, operation, metrics.Success(err)})
	}
	span.Set("dapr.component.type", c.Type)
	span.End(err)
	if err != nil && c.keepsData() {
		return fault.OfBackend(err)
	}
	return err
}

// keepsData reports whether the component's errors have a [components.Fate].
func (c *Component) keepsData() bool {
	switch c.Impl.(type) {
	case components.StateStore, components.Broker, components.LockStore, components.SecretStore, components.ConfigurationStore:
		return true
	}
	return false
}

// family returns nil for a broker, whose calls are counted by topic.
func (c *Component) family() *metrics.Family {
	switch kind, _, _ := strings.Cut(c.Type, "."); kind {
	case "state":
		return metrics.State
	case "secretstores":
		return metrics.Secret
	case "crypto":
		return metrics.Crypto
	case "lock":
		return metrics.Lock
	case "bindings":
		return metrics.OutputBinding
	case "configuration":
		return metrics.Configuration
	}
	return nil
}

func (c *Component) callUnderPolicy(ctx context.Context, call func(context.Context) error) error {
	policy := c.Policy(resiliency.Outbound)
	if policy == nil {
		return call(ctx)
	}
	doubted := false
	err := policy.Run(ctx, func(ctx context.Context) error {
		err := call(ctx)
		fate := components.FateOf(err)
		if doubted = doubted || fate == components.InDoubt; fate == components.Refused {
			return resiliency.Permanent(err) // the answer of a component that works
		}
		if own := fault.ComponentStatus(err); own != nil && strings.HasPrefix(c.Type, "pubsub.") {
			return &resiliency.StatusError{Code: inCallersTerms(ctx, own.Code()), Err: err}
		}
		return err
	})
	switch _, refused := errors.AsType[*resiliency.RefusedError](err); {
	case doubted && (refused || components.FateOf(err) == components.NotAttempted):
		return components.WithFate(components.InDoubt, err)
	case refused:
		return components.WithFate(components.NotAttempted, err)
	}
	return err
}

// Deliver makes one inbound call, from the component to the app, under its policy. While the breaker is open this waits.
func (c *Component) Deliver(ctx context.Context, call func(context.Context) error) error {
	return c.Policy(resiliency.Inbound).RunPatiently(ctx, func(ctx context.Context) error {
		err := call(ctx)
		if fault.BlameOf(err) == fault.Outage {
			return resiliency.Permanent(err) // the caller waits, without counting it against the app
		}
		if status, ok := errors.AsType[*fault.StatusError](err); ok {
			return &resiliency.StatusError{Code: status.Status, Err: err}
		}
		return err
	})
}

// inCallersTerms says which list in a retry policy's "matching" judges a broker's status: as in Dapr, that of the publisher's protocol.
func inCallersTerms(ctx context.Context, code codes.Code) int {
	if _, overGRPC := grpc.Method(ctx); overGRPC {
		return int(code)
	}
	return fault.HTTPStatus(code)
}

var resiliencyKinds = map[string]resiliency.ComponentKind{
	"state": resiliency.Statestore, "pubsub": resiliency.Pubsub, "lock": resiliency.Lock,
	"secretstores": resiliency.Secretstore, "crypto": resiliency.Crypto,
	"bindings": resiliency.Binding, "configuration": resiliency.Configuration,
}

// Policy returns the app's resiliency policy for the component, which may be nil.
func (c *Component) Policy(direction resiliency.Direction) *resiliency.Policy {
	policies := c.Owner.Resources().Resiliency
	if policies == nil {
		return nil
	}
	kind, _, _ := strings.Cut(c.Type, ".")
	return policies.Component(c.Name, resiliencyKinds[kind], direction)
}

// Endpoint is an HTTP service, outside Berth, that an app can invoke by name.
type Endpoint struct {
	BaseURL *url.URL
	Header  http.Header
	// Transport carries the endpoint's TLS settings.
	Transport http.RoundTripper
}
