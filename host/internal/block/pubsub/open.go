package pubsub

import (
	"cmp"
	"context"
	"time"

	"github.com/google/uuid"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/scope/tenant"
	"github.com/berth/berth/host/internal/wire/envelope"
)

// open makes an event of a message and routes it. One that is not for the app
// has no route, and its outcome says why.
func (m *Member) open(ctx context.Context, message *held) *delivery {
	d := &delivery{received: message, Event: app.Event{
		Pubsub: m.PubSub, Topic: m.Topic, JSON: message.Data, Metadata: message.Metadata,
		Attempt: max(message.Attempt, 1) - 1, Sent: message.sent,
		Seal: txn.Seal{Ack: components.Ack{Consumer: m.group.consumer, ID: message.ID}, Broker: m.broker.impl, Inherited: message.Inherited},
	}}
	source, id := m.parse(d)
	if d.Seal.Once = m.markOf(d, source, id); message.seal != nil {
		d.Seal = *message.seal
	}
	if m.broker.Type == InMemory {
		d.Topic = cmp.Or(d.Metadata[metaPublishedTo], d.Topic)
	}
	d.ctx, d.span = m.broker.Owner.Tracer.Begin(ctx, telemetry.TraceHeaders{
		Parent:  cmp.Or(string(d.Envelope.TraceParent()), string(d.Envelope.TraceID()), d.Metadata["traceparent"]),
		State:   cmp.Or(string(d.Envelope.TraceState()), d.Metadata["tracestate"]),
		Baggage: cmp.Or(string(d.Envelope.Get("baggage").Text()), d.Metadata["baggage"]),
	}, telemetry.Consumer, "event", m.Topic)
	d.ctx = withCause(d.ctx, &d.Envelope)
	d.span.Set("messaging.system", m.PubSub)
	d.span.Set("messaging.message.id", id)

	if group := d.Metadata[metaReplayFor]; group != "" && group != m.group.key.name {
		return d // this group has had the original
	}
	if d.expired() {
		d.outcome = errExpired
	} else if d.Route = m.router.route(d.JSON); d.Route == "" {
		d.outcome = errUnrouted
	}
	return d
}

// parse fills in the envelope and the tenant. It makes an envelope for a message that
// has none, or is to be taken raw. It returns what the publisher named the message, if it did.
func (m *Member) parse(d *delivery) (source, id string) {
	message := d.received
	id, d.Tenant = message.Metadata[metaID], message.Metadata[metaTenant]
	if d.Envelope.Parse(message.Data) == nil {
		isEvent := len(d.Envelope.ID()) > 0 && d.Envelope.Validate() == nil
		if isEvent || !m.raw { // another program's raw message may mean anything by "schema"
			d.Tenant = cmp.Or(d.Tenant, tenant.OfEvent(&d.Envelope))
		}
		if isEvent {
			source, id = string(d.Envelope.Source()), string(d.Envelope.ID())
		} else {
			d.Raw = message.Data // Dapr passes any JSON object on as it is
		}
		if !m.raw {
			return source, id
		}
	}

	d.Raw = append([]byte{}, message.Data...)
	d.JSON = envelope.Append(nil, []envelope.Attribute{
		{Name: "id", Value: cmp.Or(id, uuid.NewString())},
		{Name: "source", Value: "Dapr"},
		{Name: "type", Value: defaultType},
		{Name: "topic", Value: m.Topic},
		{Name: "pubsubname", Value: m.PubSub},
	}, "application/octet-stream", message.Data)
	_ = d.Envelope.Parse(d.JSON) // it was written just now
	return source, id
}

// markOf returns what keeps a delivery from taking effect twice, or nothing if a second could not be told.
func (m *Member) markOf(d *delivery, source, id string) components.Mark {
	owner := m.broker.Owner
	parts := append(make([]string, 0, 12), owner.Namespace, owner.AppID, m.PubSub, m.Topic, source, id)
	if id == "" {
		if _, keepsIDs := m.broker.impl.(components.Browser); !keepsIDs {
			return components.Mark{}
		}
		parts = append(parts, d.received.ID, string(d.received.Data)) // the data too, since a broker in memory numbers anew
		if d.received.Partition != "" {
			parts = append(parts, d.Metadata[kafkaTimestamp]) // and so does a topic that is made again
		}
	}
	// Tenants choose ids apart, and one event has a dead letter for each time that a group gave up on it.
	if topic := d.Metadata[metaTopic]; topic != "" {
		parts = append(parts, d.Tenant, topic, d.Metadata[metaGroup], d.Metadata[metaReplays])
	} else if d.Tenant != "" {
		parts = append(parts, d.Tenant)
	}
	if origin := d.Metadata[metaOrigin]; origin != "" {
		parts = append(parts, origin)
	}
	return components.Mark{Key: txn.OnceKey(parts...), TTL: m.broker.deduplicate}
}

func (d *delivery) expired() bool {
	// Someone has asked for these, expired or not.
	if d.Metadata[metaReason] != "" || d.Metadata[metaReplayFor] != "" {
		return false
	}
	at, ok := d.Envelope.Expiration()
	if text := d.Metadata[metaExpiration]; text != "" {
		parsed, err := time.Parse(time.RFC3339, text)
		at, ok = parsed, err == nil
	}
	return ok && time.Now().After(at)
}
