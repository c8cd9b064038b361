package pubsub

import (
	"cmp"
	"time"

	"github.com/google/uuid"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/envelope"
	"github.com/berth/berth/host/internal/telemetry"
	"github.com/berth/berth/host/internal/txn"
)

// open makes an event of a message and routes it. One that is not for the app
// has no route, and its outcome says why.
func (m *Member) open(message components.Delivery) *delivery {
	d := &delivery{received: message, Event: app.Event{
		Pubsub: m.PubSub, Topic: m.Topic, JSON: message.Data, Metadata: message.Metadata,
		Attempt: max(message.Attempt, 1) - 1,
		Seal:    txn.Seal{Ack: components.Ack{Consumer: m.group.consumer, ID: message.ID}, Broker: m.broker.impl},
	}}
	id := m.parse(d)
	if id != "" {
		owner := m.broker.Owner
		d.Seal.Once = components.Mark{
			Key: txn.OnceKey(owner.Namespace, owner.AppID, m.PubSub, m.Topic, string(d.Envelope.Source()), id),
			TTL: m.broker.deduplicate,
		}
	}
	d.ctx, d.span = m.broker.Owner.Tracer.Begin(m.ctx, telemetry.TraceHeaders{
		Parent: cmp.Or(string(d.Envelope.TraceParent()), string(d.Envelope.TraceID()), d.Metadata["traceparent"]),
		State:  cmp.Or(string(d.Envelope.TraceState()), d.Metadata["tracestate"]),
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

// parse fills in the envelope, making one for a message that has none. It
// returns the id that the publisher gave the message, if it did.
func (m *Member) parse(d *delivery) (id string) {
	message := d.received
	if !m.raw && d.Envelope.Parse(message.Data) == nil {
		if len(d.Envelope.ID()) > 0 && d.Envelope.Validate() == nil {
			return string(d.Envelope.ID())
		}
		// Dapr passes any JSON object on as it is.
		d.Raw = message.Data
		return message.Metadata[metaID]
	}

	id = message.Metadata[metaID]
	d.Raw = append([]byte{}, message.Data...)
	d.JSON = envelope.Append(nil, []envelope.Attribute{
		{Name: "id", Value: cmp.Or(id, uuid.NewString())},
		{Name: "source", Value: "Dapr"},
		{Name: "type", Value: defaultType},
		{Name: "topic", Value: m.Topic},
		{Name: "pubsubname", Value: m.PubSub},
	}, "application/octet-stream", message.Data)
	_ = d.Envelope.Parse(d.JSON) // it was written just now
	return id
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
