package pubsub

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// InMemory is the type of broker that delivers one event at a time, and takes wildcards in subscriptions.
const InMemory = "pubsub.in-memory"

// kafka is the type of broker that has a name of its own for the option consumerID.
const kafka = "pubsub.kafka"

// Limits on what a caller may send.
const (
	MaxTopicSize = 1024
	MaxBatch     = 10_000
)

// Defaults of the options that the host applies to every broker.
const (
	defaultConcurrency = 10 // Dapr's
	// The embedded store syncs concurrent commits together, so more at once costs less.
	embeddedConcurrency = 64
	// On Kafka it is how many partitions are worked on at once.
	kafkaConcurrency   = 256
	defaultQueueDepth  = 100
	defaultDeduplicate = time.Hour
)

var (
	errNotFound  = fault.Kind{Code: "ERR_PUBSUB_NOT_FOUND", HTTP: http.StatusNotFound, GRPC: codes.InvalidArgument}
	errNoName    = fault.Kind{Code: "ERR_PUBSUB_EMPTY", HTTP: http.StatusNotFound, GRPC: codes.InvalidArgument}
	errNoTopic   = fault.Kind{Code: "ERR_TOPIC_NAME_EMPTY", HTTP: http.StatusNotFound, GRPC: codes.InvalidArgument}
	errForbidden = fault.Kind{Code: "ERR_PUBSUB_FORBIDDEN", HTTP: http.StatusForbidden, GRPC: codes.PermissionDenied}
	errMetadata  = fault.Kind{Code: "ERR_PUBSUB_REQUEST_METADATA", HTTP: http.StatusBadRequest, GRPC: codes.InvalidArgument}
	errEvent     = fault.Kind{Code: "ERR_PUBSUB_CLOUD_EVENTS_SER", HTTP: http.StatusBadRequest, GRPC: codes.InvalidArgument}
	// ErrEntries is for a bulk publish whose entries are malformed.
	ErrEntries = fault.Kind{Code: "ERR_PUBSUB_EVENTS_SER", HTTP: http.StatusBadRequest, GRPC: codes.InvalidArgument}
	// ErrPublish is for a broker that did not take the messages.
	ErrPublish = fault.Kind{Code: "ERR_PUBSUB_PUBLISH_MESSAGE", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
)

// Broker is a pub/sub component as one app sees it.
type Broker struct {
	*scope.Component
	impl components.Broker

	group string
	// transient is set if the group's name is made up at each start, so that nothing can return to it.
	transient bool
	// fillsBatches is false for a broker whose events go to a bulk subscription as they come.
	fillsBatches bool
	concurrency  int
	queueDepth   int
	deduplicate  time.Duration

	// A nil list is no limit.
	allowed, protected, publishes, subscribes []string
}

// Bind reads the options that are the host's to apply, whatever the broker's type.
func Bind(component *scope.Component) (scope.Resource, error) {
	options, owner := component.Options, component.Owner
	b := &Broker{
		Component:   component,
		impl:        component.Impl.(components.Broker),
		group:       cmp.Or(options.Get("consumerID"), owner.AppID),
		transient:   component.Generated.Get("consumerID") != "",
		concurrency: defaultConcurrency,
		queueDepth:  defaultQueueDepth,
		deduplicate: defaultDeduplicate,
		allowed:     topicList(options.Get("allowedTopics")),
		protected:   topicList(options.Get("protectedTopics")),
	}
	switch component.Type {
	case "pubsub.berth", "pubsub.postgresql":
		b.concurrency = embeddedConcurrency
	case InMemory:
		b.concurrency = 1
	case kafka:
		b.concurrency = kafkaConcurrency
		if group := options.Get("consumerGroup"); group != "" {
			b.group, b.transient = group, component.Generated.Get("consumerGroup") != ""
		}
	}
	own, says := b.impl.(components.Featured)
	b.fillsBatches = component.Type != InMemory && (!says || !slices.Contains(own.Features(), "BULK_SUBSCRIBE_IMMEDIATE"))
	var err error
	for name, count := range map[string]*int{"concurrency": &b.concurrency, "queueDepth": &b.queueDepth} {
		if text := options.Get(name); text != "" {
			if *count, err = strconv.Atoi(text); err != nil || *count < 0 || *count > MaxBatch {
				return nil, fmt.Errorf("option %s must be a whole number up to %d", name, MaxBatch)
			}
		}
	}
	b.concurrency = max(b.concurrency, 1)
	if text := options.Get("deduplicationWindow"); text != "" {
		if b.deduplicate, err = time.ParseDuration(text); err != nil || b.deduplicate < time.Second {
			return nil, fmt.Errorf("option deduplicationWindow must be a duration of a second or more, such as 1h")
		}
	}
	if b.publishes, err = scopedTopics(options, "publishingScopes", owner.AppID); err != nil {
		return nil, err
	}
	b.subscribes, err = scopedTopics(options, "subscriptionScopes", owner.AppID)
	return b, err
}

func topicList(text string) []string {
	var topics []string
	for topic := range strings.SplitSeq(text, ",") {
		if topic = strings.TrimSpace(topic); topic != "" {
			topics = append(topics, topic)
		}
	}
	return topics
}

// scopedTopics reads "app1=a,b;app2=". An app that is named with no topics may use none.
func scopedTopics(options components.Options, option, appID string) ([]string, error) {
	var topics []string
	for entry := range strings.SplitSeq(options.Get(option), ";") {
		name, list, ok := strings.Cut(entry, "=")
		if !ok && strings.TrimSpace(entry) != "" {
			return nil, fmt.Errorf("option %s must look like app1=topic1,topic2;app2=topic3", option)
		}
		if strings.TrimSpace(name) == appID {
			topics = slices.Concat(topics, topicList(list), []string{""})
		}
	}
	return topics, nil
}

// find returns the caller's broker, having checked the topic's name.
func find(caller *scope.Scope, name, topic string) (*Broker, error) {
	broker, found := scope.Lookup[*Broker](caller, name)
	switch {
	case name == "":
		return nil, errNoName.Errorf("pubsub name is empty")
	case !found:
		return nil, errNotFound.Errorf("pubsub %s is not found", name)
	case topic == "":
		return nil, errNoTopic.Errorf("topic is empty in pubsub %s", name)
	case len(topic) > MaxTopicSize:
		return nil, fault.Malformed.Errorf("a topic's name is limited to %d bytes", MaxTopicSize)
	}
	return broker, nil
}

// permit checks a topic against the broker's lists, and the app's own for one direction.
func (b *Broker) permit(topic string, scoped []string) error {
	needsScope := scoped != nil || slices.Contains(b.protected, topic)
	if b.allowed != nil && !slices.Contains(b.allowed, topic) || needsScope && !slices.Contains(scoped, topic) {
		return errForbidden.Errorf("topic %s is not allowed for app id %s", topic, b.Owner.AppID)
	}
	return nil
}
