package config

import (
	"cmp"
	"slices"
	"time"

	"github.com/berth/berth/internal/yamlfile"
)

// Subscription sends a topic's events to an app's routes. Paths are as
// written, with or without a leading slash.
type Subscription struct {
	Resource        // only Position is set for one that an app declares
	PubSub          string
	Topic           string
	Rules           []Rule // the first that matches wins
	Default         string // the path when no rule matches, or ""
	Metadata        map[string]string
	DeadLetterTopic string
	Bulk            Bulk
}

// Rule routes the events that a CEL expression matches.
type Rule struct {
	Position yamlfile.Position
	Match    string `yaml:"match"` // empty matches every event
	Path     string `yaml:"path,expected"`
}

// Bulk asks for events in batches. It is zero unless Enabled.
type Bulk struct {
	Enabled     bool
	MaxMessages int
	MaxAwait    time.Duration
}

// Dapr's defaults for [Bulk].
const (
	DefaultBulkMessages = 100
	DefaultBulkAwait    = time.Second
)

// NewBulk asks for batches. A limit below 1 takes its default.
func NewBulk(maxMessages, maxAwaitMs int32) Bulk {
	return Bulk{
		Enabled:     true,
		MaxMessages: cmp.Or(int(max(maxMessages, 0)), DefaultBulkMessages),
		MaxAwait:    cmp.Or(time.Duration(max(maxAwaitMs, 0))*time.Millisecond, DefaultBulkAwait),
	}
}

// subscriptionSpec is both YAML versions and an app's JSON at once.
type subscriptionSpec struct {
	yamlfile.Position
	PubSub          string            `yaml:"pubsubname,required"`
	Topic           string            `yaml:"topic,required"`
	Route           routes            `yaml:"route"`
	Routes          routes            `yaml:"routes"`
	Metadata        map[string]string `yaml:"metadata"`
	DeadLetterTopic string            `yaml:"deadLetterTopic"`
	Bulk            struct {
		Enabled     bool  `yaml:"enabled"`
		MaxMessages int32 `yaml:"maxMessagesCount"`
		MaxAwaitMs  int32 `yaml:"maxAwaitDurationMs"`
	} `yaml:"bulkSubscribe"`
}

// routes is one path, or rules with a default.
type routes struct {
	Rules   []Rule `yaml:"rules"`
	Default string `yaml:"default"`
}

func (r *routes) UnmarshalNode(n *yamlfile.Node) yamlfile.Problems {
	type plain routes
	if n.Kind == yamlfile.Mapping {
		return n.Decode((*plain)(r))
	}
	return n.Decode(&r.Default)
}

// subscription reports false for one with no route, which Dapr drops too.
func (s subscriptionSpec) subscription(resource Resource, problems *yamlfile.Problems) (Subscription, bool) {
	out := Subscription{
		Resource: resource, PubSub: s.PubSub, Topic: s.Topic, Metadata: s.Metadata, DeadLetterTopic: s.DeadLetterTopic,
		Rules: slices.Concat(s.Routes.Rules, s.Route.Rules), Default: cmp.Or(s.Routes.Default, s.Route.Default),
	}
	if s.Bulk.Enabled {
		out.Bulk = NewBulk(s.Bulk.MaxMessages, s.Bulk.MaxAwaitMs)
	}
	routed := len(out.Rules) > 0 || out.Default != ""
	if !routed && s.Topic != "" {
		problems.Addf(s.Position, yamlfile.Suspect, "the subscription to topic %q is skipped: it has no route", s.Topic)
	}
	return out, routed
}

func readSubscription(document *yamlfile.Node, problems *yamlfile.Problems) (Subscription, bool) {
	var m struct {
		header
		Spec subscriptionSpec `yaml:"spec,required"`
	}
	problems.Add(document.Decode(&m))
	return m.Spec.subscription(m.resource(), problems)
}

// ParseSubscriptions reads an app's answer to GET /dapr/subscribe.
func ParseSubscriptions(body []byte) (subscriptions []Subscription, warnings yamlfile.Problems, err error) {
	documents, problems := yamlfile.Parse("/dapr/subscribe", body)
	for _, document := range documents {
		if document.Kind != yamlfile.List {
			problems.Addf(document.Position, yamlfile.Invalid, "the answer must be a JSON array of subscriptions")
			continue
		}
		var specs []subscriptionSpec
		problems.Add(document.Decode(&specs))
		for _, spec := range specs {
			if subscription, routed := spec.subscription(Resource{Position: spec.Position}, &problems); routed {
				subscriptions = append(subscriptions, subscription)
			}
		}
	}
	if err := problems.Err(); err != nil {
		return nil, nil, err
	}
	return subscriptions, problems.Sorted(), nil
}
