package pubsub

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/scope/tenant"
	"github.com/berth/berth/host/internal/wire/envelope"
	"github.com/berth/berth/internal/yamlfile"
)

const defaultType = "com.dapr.event.sent"

// Message metadata that means something to the host. Names that start with
// hostPrefix are the host's own, and publishers cannot set them.
const (
	partitionKey = "partitionKey"
	// These are Dapr's for Kafka.
	kafkaKey       = "__key"
	kafkaPartition = "partitionNumber"
	kafkaTimestamp = "__timestamp"

	hostPrefix      = "berth-"
	metaID          = "berth-id"           // of a raw message
	metaExpiration  = "berth-expiration"   // of a raw message
	metaTenant      = "berth-tenant"       // of a raw message
	metaPublishedTo = "berth-published-to" // the topic of a message that a wildcard has matched
	metaReplayFor   = "berth-replay-for"   // the one group that a replayed dead letter is for
	metaReplays     = "berth-replays"      // how often it has been replayed
	metaReason      = "berth-dead-letter-reason"
	metaAttempts    = "berth-dead-letter-attempts"
	metaTopic       = "berth-dead-letter-topic"
	metaGroup       = "berth-dead-letter-group"
	// metaOrigin tells apart the dead letters of one event, once they have themselves been dead-lettered.
	metaOrigin = "berth-dead-letter-origin"
)

// message turns what an app published into what the broker carries.
func (b *Broker) message(ctx context.Context, topic string, p Publication) (components.Message, error) {
	message, err := b.wrap(ctx, topic, p)
	if err == nil {
		err = checkTenant(ctx, b.Owner, message)
	}
	message.Key = cmp.Or(message.Metadata[partitionKey], message.Metadata[kafkaKey])
	return message, err
}

func (b *Broker) wrap(ctx context.Context, topic string, p Publication) (message components.Message, err error) {
	raw, err := flag(p.Metadata, "rawPayload")
	if err != nil {
		return message, err
	}
	now := time.Now()
	expiration, err := expiresAt(now, p.Metadata["ttlInSeconds"])
	if err != nil {
		return message, err
	}
	_, sharedWithDapr := b.impl.(components.Featured)
	for name, value := range p.Metadata {
		if !strings.HasPrefix(name, hostPrefix) && (sharedWithDapr || !strings.HasPrefix(name, "cloudevent.")) {
			setMetadata(&message, name, value)
		}
	}

	trace, overrides := telemetry.Headers(ctx), p.overrides()
	if raw {
		message.Data = p.Data
		setMetadata(&message, metaID, uuid.NewString())
		setMetadata(&message, metaExpiration, expiration)
		setMetadata(&message, metaTenant, cmp.Or(overrides[tenant.Attribute], tenant.Of(ctx)))
		setMetadata(&message, "traceparent", trace.Parent)
		setMetadata(&message, "tracestate", trace.State)
		setMetadata(&message, "baggage", trace.Baggage)
		return message, nil
	}

	fixed := []envelope.Attribute{{Name: "topic", Value: topic}, {Name: "pubsubname", Value: b.Name}}
	if expiration != "" {
		fixed = append(fixed, envelope.Attribute{Name: "expiration", Value: expiration})
	}
	defaults := append(make([]envelope.Attribute, 0, 16),
		envelope.Attribute{Name: "specversion", Value: "1.0"},
		envelope.Attribute{Name: "source", Value: b.Owner.AppID},
		envelope.Attribute{Name: "type", Value: defaultType},
		envelope.Attribute{Name: "time", Value: now.UTC().Format(time.RFC3339)},
		envelope.Attribute{Name: "traceid", Value: trace.Parent},
		envelope.Attribute{Name: "traceparent", Value: trace.Parent},
		envelope.Attribute{Name: "tracestate", Value: trace.State},
	)
	if trace.Baggage != "" {
		defaults = append(defaults, envelope.Attribute{Name: "baggage", Value: trace.Baggage})
	}
	defaults = appendTenant(ctx, appendCause(ctx, defaults))

	if envelope.IsEnvelope(p.ContentType) {
		err := complete(&message, p.Data, fixed, defaults)
		return message, err
	}
	attributes := append(defaults, envelope.Attribute{Name: "id", Value: uuid.NewString()})
	attributes = append(appendOverrides(attributes, overrides), fixed...)
	message.Data = envelope.Append(make([]byte, 0, len(p.Data)+512), attributes, p.ContentType, p.Data)
	if message.Metadata[partitionKey] == "" {
		setMetadata(&message, partitionKey, cmp.Or(overrides["partitionkey"], p.Attributes[partitionKey]))
	}
	return message, nil
}

// complete adds what a caller's own CloudEvent lacks. It must have an id,
// since one made up here would defeat the suppression of duplicates.
func complete(message *components.Message, data []byte, fixed, defaults []envelope.Attribute) error {
	var event envelope.Event
	if err := event.Parse(data); err != nil {
		return errEvent.Errorf("the body is not a CloudEvent: %w", err)
	}
	if len(event.ID()) == 0 {
		return errEvent.Errorf(`the CloudEvent has no "id"`)
	}
	message.Data = event.Amend(make([]byte, 0, len(data)+512), fixed, defaults)
	if err := event.Parse(message.Data); err != nil {
		return err
	}
	if err := event.Validate(); err != nil {
		return errEvent.Errorf("the CloudEvent is not valid: %w", err)
	}
	if message.Metadata[partitionKey] == "" {
		setMetadata(message, partitionKey, string(event.Get("partitionkey").Text()))
	}
	return nil
}

// overrides returns the attributes that the publisher has chosen, in either way.
func (p Publication) overrides() map[string]string {
	if len(p.Metadata)+len(p.Attributes) == 0 {
		return nil
	}
	overrides := map[string]string{}
	for name, value := range p.Metadata {
		if name, ok := strings.CutPrefix(strings.ToLower(name), "cloudevent."); ok {
			overrides[name] = value
		}
	}
	maps.Copy(overrides, p.Attributes)
	return overrides
}

func appendOverrides(attributes []envelope.Attribute, overrides map[string]string) []envelope.Attribute {
	for _, name := range slices.Sorted(maps.Keys(overrides)) {
		if overrides[name] != "" {
			attributes = append(attributes, envelope.Attribute{Name: name, Value: overrides[name]})
		}
	}
	return attributes
}

func setMetadata(message *components.Message, name, value string) {
	if value == "" {
		return
	}
	if message.Metadata == nil {
		message.Metadata = map[string]string{}
	}
	message.Metadata[name] = value
}

func flag(metadata map[string]string, name string) (bool, error) {
	text := metadata[name]
	if text == "" {
		return false, nil
	}
	value, ok := yamlfile.ParseBool(text)
	if !ok {
		return false, errMetadata.Errorf("failed deserializing metadata. Error: %s value must be a valid boolean: actual is '%s'", name, text)
	}
	return value, nil
}

func expiresAt(now time.Time, ttl string) (string, error) {
	if ttl == "" {
		return "", nil
	}
	seconds, err := strconv.ParseInt(ttl, 10, 64)
	if err != nil || seconds <= 0 || seconds > math.MaxInt32 {
		return "", errMetadata.Errorf("ttlInSeconds must be a whole number from 1 to %d, not %q", math.MaxInt32, ttl)
	}
	return now.Add(time.Duration(seconds) * time.Second).UTC().Format(time.RFC3339Nano), nil
}

type causeKey struct{}

// withCause notes the event that is being handled, for those that its handler publishes.
func withCause(ctx context.Context, event *envelope.Event) context.Context {
	return context.WithValue(ctx, causeKey{}, event)
}

func appendCause(ctx context.Context, attributes []envelope.Attribute) []envelope.Attribute {
	cause, _ := ctx.Value(causeKey{}).(*envelope.Event)
	if cause == nil || len(cause.ID()) == 0 {
		return attributes
	}
	correlation := cause.Get("correlationid").Text()
	if len(correlation) == 0 {
		correlation = cause.ID()
	}
	return append(attributes,
		envelope.Attribute{Name: "correlationid", Value: string(correlation)},
		envelope.Attribute{Name: "causationid", Value: string(cause.ID())},
	)
}
