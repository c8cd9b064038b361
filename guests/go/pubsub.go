package berth

import (
	"encoding/json"
	"fmt"
	"strconv"
	"time"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/guests/go/internal/link"
)

// Topic is a topic of a pub/sub component.
//
//	var placed = berth.Topic{Pubsub: "pubsub", Name: "orders.placed"}
type Topic struct {
	Pubsub, Name string
}

// EventHandler consumes an event. Returning nil commits its effects together
// with the acknowledgement, once, however often the event arrives. Any error
// but one from [Drop] has the event delivered again.
type EventHandler func(e *Event) error

// Subscription holds the choices that [Topic.SubscribeWith] offers.
type Subscription struct {
	// Match is a CEL condition such as `event.type == "refund"`. Of a topic's
	// handlers, the first that matches gets the event, or else the one without a Match.
	Match string
	// DeadLetterTopic takes the events that fail or are dropped.
	DeadLetterTopic string
	// Latest skips the events that were published before the app first subscribed.
	Latest bool
	// Raw takes messages that are not CloudEvents.
	Raw bool
}

var subscribers []EventHandler

func init() { link.Handle(abi.CallEvent, serveEvent) }

// Subscribe registers the handler for the topic's events.
func (t Topic) Subscribe(handler EventHandler) { t.SubscribeWith(Subscription{}, handler) }

// SubscribeWith is Subscribe with options.
func (t Topic) SubscribeWith(s Subscription, handler EventHandler) {
	declared := abi.Subscription{Pubsub: t.Pubsub, Topic: t.Name, Match: s.Match, DeadLetterTopic: s.DeadLetterTopic}
	if s.Latest {
		declared.Metadata = append(declared.Metadata, abi.Pair{Name: "startFrom", Value: "latest"})
	}
	if s.Raw {
		declared.Metadata = append(declared.Metadata, abi.Pair{Name: "rawPayload", Value: "true"})
	}
	link.Manifest.Subscriptions = append(link.Manifest.Subscriptions, declared)
	subscribers = append(subscribers, handler)
}

// Event is a CloudEvent.
type Event struct {
	Topic                     Topic
	ID, Source, Type, Subject string
	Time                      string // RFC 3339
	ContentType               string
	// Data is what the publisher sent, and nil if it sent nothing.
	Data []byte
	// Attempt counts the deliveries of this event, from 1.
	Attempt int
	// Tenant is the event's "schema". Each tenant has its own state.
	Tenant string

	extensions, metadata []abi.Pair
}

// Extension returns an attribute that has no field of its own, such as "correlationid".
func (e *Event) Extension(name string) string { return valueOf(e.extensions, name) }

// Metadata returns a value that travels beside the event, such as "partitionKey".
func (e *Event) Metadata(name string) string { return valueOf(e.metadata, name) }

// DecodeJSON reads the data into v. Returned from a handler, its error drops
// the event, which no retry would mend.
func (e *Event) DecodeJSON(v any) error {
	if err := json.Unmarshal(e.Data, v); err != nil {
		return Drop("the event's data is not the JSON expected: %v", err)
	}
	return nil
}

// Drop returns an error that discards the handler's effects and ends the
// event's deliveries. The event goes to the dead-letter topic, if there is one.
func Drop(format string, args ...any) error {
	return &abi.Error{Code: abi.CodeDrop, Message: fmt.Sprintf(format, args...)}
}

func serveEvent(in *abi.Event) (abi.Frame, error) {
	return nil, subscribers[in.Subscription](&Event{
		Topic: Topic{in.Pubsub, in.Topic},
		ID:    in.ID, Source: in.Source, Type: in.Type, Subject: in.Subject, Time: in.Time,
		ContentType: in.ContentType, Data: in.Data, Attempt: int(in.Attempt), Tenant: in.Tenant,
		extensions: in.Extensions, metadata: in.Metadata,
	})
}

// Message is an event to publish. The host fills in what is left empty.
type Message struct {
	Data []byte
	// ContentType is text/plain by default. With application/cloudevents+json,
	// Data is a whole CloudEvent.
	ContentType               string
	ID, Source, Type, Subject string
	// PartitionKey has events that share it handled in order.
	PartitionKey string
	// Tenant is whose event it is. By default it is the handler's own tenant.
	Tenant string
	// TTL drops the event if it has not been handled in that time.
	TTL time.Duration
	// Raw sends Data with no CloudEvent around it.
	Raw bool
}

// Publish sends an event when the handler commits.
func (t Topic) Publish(m Message) error {
	frame := abi.Publish{Pubsub: t.Pubsub, Topic: t.Name, ContentType: m.ContentType, Data: m.Data}
	set := func(name, value string) {
		if value != "" {
			frame.Metadata = append(frame.Metadata, abi.Pair{Name: name, Value: value})
		}
	}
	set("cloudevent.id", m.ID)
	set("cloudevent.source", m.Source)
	set("cloudevent.type", m.Type)
	set("cloudevent.subject", m.Subject)
	set("cloudevent.schema", m.Tenant)
	set("partitionKey", m.PartitionKey)
	if m.TTL > 0 {
		set("ttlInSeconds", strconv.FormatInt(wholeSeconds(m.TTL), 10))
	}
	if m.Raw {
		set("rawPayload", "true")
	}
	return link.Call(abi.OpPublish, &frame, nil)
}

// PublishJSON sends v as an event's data when the handler commits.
func (t Topic) PublishJSON(v any) error {
	data, err := json.Marshal(v)
	if err != nil {
		return err
	}
	return t.Publish(Message{Data: data, ContentType: "application/json"})
}
