package scope

import (
	"context"
	"net/http"
	"net/url"

	"github.com/berth/berth/components"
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
	return call(ctx)
}

// Endpoint is an HTTP service, outside Berth, that an app can invoke by name.
type Endpoint struct {
	BaseURL *url.URL
	Header  http.Header
	// Transport carries the endpoint's TLS settings.
	Transport http.RoundTripper
}
