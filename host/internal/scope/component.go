package scope

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/policy/resiliency"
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
	return err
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
	}
	return nil
}

func (c *Component) callUnderPolicy(ctx context.Context, call func(context.Context) error) error {
	policy := c.Policy(resiliency.Outbound)
	if policy == nil {
		return call(ctx)
	}
	return policy.Run(ctx, func(ctx context.Context) error {
		err := call(ctx)
		if err != nil && slices.ContainsFunc(answers, func(answer error) bool { return errors.Is(err, answer) }) {
			return resiliency.Permanent(err)
		}
		return err
	})
}

// answers are the errors of a component that works.
var answers = []error{
	components.ErrConflict, components.ErrInvalidETag, components.ErrDuplicate, components.ErrUnsupported, components.ErrNoSecret,
}

var resiliencyKinds = map[string]resiliency.ComponentKind{
	"state": resiliency.Statestore, "pubsub": resiliency.Pubsub, "lock": resiliency.Lock,
	"secretstores": resiliency.Secretstore, "crypto": resiliency.Crypto,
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
