package block

import (
	"maps"
	"slices"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/block/actors"
	"github.com/berth/berth/host/internal/block/bindings"
	"github.com/berth/berth/host/internal/block/pubsub"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/internal/version"
	"github.com/berth/berth/internal/yamlfile"
)

// Metadata is the answer of Dapr's metadata API, with the field names of its JSON form.
type Metadata struct {
	ID              string                 `json:"id"`
	RuntimeVersion  string                 `json:"runtimeVersion"`
	EnabledFeatures []string               `json:"enabledFeatures,omitempty"`
	Components      []ComponentMetadata    `json:"components,omitempty"`
	Subscriptions   []SubscriptionMetadata `json:"subscriptions,omitempty"`
	Extended        map[string]string      `json:"extended"`
	HTTPEndpoints   []Named                `json:"httpEndpoints,omitempty"`
	Resiliencies    []Named                `json:"resiliencies,omitempty"`
	Connection      Connection             `json:"appConnectionProperties"`
	Actors          []actors.Census        `json:"actors,omitempty"`
	ActorRuntime    ActorRuntime           `json:"actorRuntime"`
}

// ActorRuntime is what SDKs look at before they use actors, which here need no placement service.
type ActorRuntime struct {
	Status    string          `json:"runtimeStatus"`
	Active    []actors.Census `json:"activeActors,omitempty"`
	HostReady bool            `json:"hostReady"`
	Placement string          `json:"placement"`
}

// ComponentMetadata describes a component. It has no options, which may hold secrets.
type ComponentMetadata struct {
	Name         string   `json:"name"`
	Type         string   `json:"type"`
	Version      string   `json:"version"`
	Capabilities []string `json:"capabilities,omitempty"`
}

// SubscriptionMetadata describes a subscription.
type SubscriptionMetadata struct {
	Pubsub          string            `json:"pubsubname"`
	Topic           string            `json:"topic"`
	Metadata        map[string]string `json:"metadata,omitempty"`
	Rules           []RuleMetadata    `json:"rules,omitempty"`
	DeadLetterTopic string            `json:"deadLetterTopic"`
	Type            pubsub.Origin     `json:"type"`
}

// RuleMetadata is one route of a subscription.
type RuleMetadata struct {
	Match string `json:"match,omitempty"`
	Path  string `json:"path,omitempty"`
}

// Named is a resource of which only the name is shown.
type Named struct {
	Name string `json:"name"`
}

// Connection describes the channel to an app.
type Connection struct {
	Port           int           `json:"port,omitempty"`
	Protocol       string        `json:"protocol,omitempty"`
	ChannelAddress string        `json:"channelAddress,omitempty"`
	MaxConcurrency int           `json:"maxConcurrency,omitempty"`
	Health         *HealthChecks `json:"health,omitempty"`
}

// HealthChecks describes how an app is probed.
type HealthChecks struct {
	Path      string `json:"healthCheckPath,omitempty"`
	Interval  string `json:"healthProbeInterval"`
	Timeout   string `json:"healthProbeTimeout"`
	Threshold int    `json:"healthThreshold"`
}

// Metadata describes the app's sidecar as it is now.
func (s *Sidecar) Metadata() Metadata {
	m := Metadata{
		ID: s.Caller.AppID, RuntimeVersion: version.Dapr, Connection: s.Connection,
		Extended: map[string]string{"daprRuntimeVersion": version.Dapr, "berthVersion": version.Berth()},
	}
	m.Actors = s.Actors.Census(s.Caller)
	m.ActorRuntime = s.ActorRuntime()
	m.ActorRuntime.Active, m.EnabledFeatures = m.Actors, s.Caller.Current().EnabledFeatures()
	maps.Copy(m.Extended, s.Caller.Extended())
	for _, resource := range scope.All[scope.Resource](s.Caller) {
		base := resource.Base()
		m.Components = append(m.Components, ComponentMetadata{base.Name, base.Type, base.Version, capabilities(resource)})
	}
	for _, subscription := range s.Subscriptions() {
		m.Subscriptions = append(m.Subscriptions, describeSubscription(subscription))
	}
	for _, member := range s.PubSub.Members(s.Caller) {
		if member.Origin == pubsub.Streaming {
			m.Subscriptions = append(m.Subscriptions, describeSubscription(member.Subscription))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(s.Caller.Resources().Endpoints)) {
		m.HTTPEndpoints = append(m.HTTPEndpoints, Named{name})
	}
	for _, file := range s.Caller.Resources().ResiliencyFiles {
		m.Resiliencies = append(m.Resiliencies, Named{file.Name})
	}
	return m
}

// capabilities are a component's own, or else those that Dapr reports for its type. Of Redis's, queries are absent.
func capabilities(resource scope.Resource) (features []string) {
	if binding, ok := resource.(*bindings.Binding); ok {
		return binding.Capabilities()
	}
	c := resource.Base()
	_, isStore := c.Impl.(components.StateStore)
	multiValued, _ := yamlfile.ParseBool(c.Options.Get("multiValued"))
	switch own, says := c.Impl.(components.Featured); {
	case says:
		features = slices.Clone(own.Features())
	case c.Type == "state.in-memory":
		features = []string{"ETAG", "TRANSACTIONAL", "TTL", "DELETE_WITH_PREFIX", "KEYS_LIKE"}
	case isStore:
		features = []string{"ETAG", "TRANSACTIONAL", "TTL", "KEYS_LIKE"}
	case c.Type == pubsub.InMemory:
		features = []string{"SUBSCRIBE_WILDCARDS"}
	case c.Type == "secretstores.local.file" && multiValued:
		features = []string{"MULTIPLE_KEY_VALUES_PER_SECRET"}
	}
	if _, ordered := c.Impl.(components.Ranger); ordered {
		features = append(features, "QUERY_API")
	}
	if isStore && slices.Contains(features, "ETAG") && slices.Contains(features, "TRANSACTIONAL") {
		features = append(features, "ACTOR")
	}
	return features
}

func describeSubscription(s pubsub.Subscription) SubscriptionMetadata {
	described := SubscriptionMetadata{Pubsub: s.PubSub, Topic: s.Topic, Metadata: s.Metadata, DeadLetterTopic: s.DeadLetterTopic, Type: s.Origin}
	for _, rule := range s.Rules {
		described.Rules = append(described.Rules, RuleMetadata{Match: rule.Match, Path: rule.Path})
	}
	if s.Default != "" {
		described.Rules = append(described.Rules, RuleMetadata{Path: s.Default})
	}
	return described
}
