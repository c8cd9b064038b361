package abi

// CallEvent takes an [Event]. An empty frame acknowledges it, an [Error] with
// [CodeDrop] drops it, and any other error has it delivered again.
const CallEvent Call = 3

// OpPublish takes a [Publish] and returns an empty frame.
// The event is held back until the handler commits.
const OpPublish Op = 3

// Event is a CloudEvent that the host has already parsed.
type Event struct {
	Subscription int64 // index in the manifest
	Pubsub       string
	Topic        string

	ID          string
	Source      string
	Type        string
	Subject     string
	Time        string // RFC 3339
	ContentType string
	// Data is what the publisher sent. It is left out if the event has none.
	Data []byte
	// Extensions holds every other attribute, as text.
	Extensions []Pair

	Metadata []Pair // the broker's, such as partitionKey
	Attempt  int64  // from 1
	Tenant   string // whose state the handler sees
}

func (f *Event) fields(c *codec) {
	c.int(1, &f.Subscription)
	c.string(2, &f.Pubsub)
	c.string(3, &f.Topic)
	c.string(4, &f.ID)
	c.string(5, &f.Source)
	c.string(6, &f.Type)
	c.string(7, &f.Subject)
	c.string(8, &f.Time)
	c.string(9, &f.ContentType)
	c.bytes(10, &f.Data)
	list(c, 11, &f.Extensions)
	list(c, 12, &f.Metadata)
	c.int(13, &f.Attempt)
	c.string(14, &f.Tenant)
}

// Publish sends an event. ContentType and Metadata mean what they do in the HTTP API.
type Publish struct {
	Pubsub      string
	Topic       string
	ContentType string
	Data        []byte
	Metadata    []Pair
}

func (f *Publish) fields(c *codec) {
	c.string(1, &f.Pubsub)
	c.string(2, &f.Topic)
	c.string(3, &f.ContentType)
	c.bytes(4, &f.Data)
	list(c, 5, &f.Metadata)
}
