package block

import (
	"crypto/subtle"
	"io"
	"maps"
	"net/http"
	"slices"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/host/internal/block/actors"
	"github.com/berth/berth/host/internal/block/pubsub"
	"github.com/berth/berth/host/internal/block/state"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/internal/version"
)

// Sidecar is the host as one app sees it through its API ports.
type Sidecar struct {
	*Set
	Caller *scope.Scope
	// Token, if set, must come with every call.
	Token string
	// MaxBody bounds the requests that are held in memory.
	MaxBody int64
	// Connection describes how the host reaches the app.
	Connection Connection
	// Ready returns nil from when the app, if it has a port, has opened it. Its health does not count.
	Ready func() error
	// Shutdown asks for this app's sidecar to stop, and returns at once.
	Shutdown func(force bool)
}

// HasToken reports whether the token that a call came with is the app's.
func (s *Sidecar) HasToken(given string) bool {
	return subtle.ConstantTimeCompare([]byte(given), []byte(s.Token)) == 1
}

// ErrNotReady is the kind of Ready's error.
var ErrNotReady = fault.Kind{Code: "ERR_HEALTH_NOT_READY", HTTP: http.StatusInternalServerError, GRPC: codes.Unavailable}

// Metadata is the answer of Dapr's metadata API, with the field names of its JSON form.
type Metadata struct {
	ID              string                 `json:"id"`
	RuntimeVersion  string                 `json:"runtimeVersion"`
	EnabledFeatures []string               `json:"enabledFeatures,omitempty"`
	Components      []ComponentMetadata    `json:"components,omitempty"`
	Subscriptions   []SubscriptionMetadata `json:"subscriptions,omitempty"`
	Extended        map[string]string      `json:"extended"`
	HTTPEndpoints   []EndpointMetadata     `json:"httpEndpoints,omitempty"`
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

// SubscriptionMetadata describes a running subscription.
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

// EndpointMetadata names an HTTPEndpoint.
type EndpointMetadata struct {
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
	m.ActorRuntime = ActorRuntime{Status: "RUNNING", Active: m.Actors, HostReady: true, Placement: "placement: connected"}
	maps.Copy(m.Extended, s.Caller.Extended())
	for _, feature := range []string{config.FeatureActorStateTTL, config.FeatureHotReload, config.FeatureJobDetailsInBody} {
		if s.Caller.Current().Enabled(feature) {
			m.EnabledFeatures = append(m.EnabledFeatures, feature)
		}
	}
	for _, resource := range scope.All[scope.Resource](s.Caller) {
		base := resource.Base()
		component := ComponentMetadata{Name: base.Name, Type: base.Type, Version: base.Version}
		if _, isStore := resource.(*state.Store); isStore {
			component.Capabilities = capabilities(base.Impl)
		}
		m.Components = append(m.Components, component)
	}
	for _, member := range s.PubSub.Members(s.Caller) {
		m.Subscriptions = append(m.Subscriptions, describeSubscription(member.Subscription))
	}
	for _, name := range slices.Sorted(maps.Keys(s.Caller.Resources().Endpoints)) {
		m.HTTPEndpoints = append(m.HTTPEndpoints, EndpointMetadata{name})
	}
	return m
}

// capabilities are those of every built-in state store, unless the store names its own.
func capabilities(store io.Closer) []string {
	features := []string{"ETAG", "TRANSACTIONAL", "TTL"}
	if own, ok := store.(interface{ Features() []string }); ok {
		offered := own.Features()
		features = slices.DeleteFunc(features, func(feature string) bool { return !slices.Contains(offered, feature) })
	}
	if slices.Contains(features, "ETAG") && slices.Contains(features, "TRANSACTIONAL") {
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
