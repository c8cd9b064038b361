package berthtest

import (
	"slices"
	"strconv"
	"time"

	"github.com/berth/berth/abi"
	berth "github.com/berth/berth/guests/go"
	"github.com/berth/berth/guests/go/internal/link"
)

// Deliver hands an event to the topic's handler and returns the handler's error.
func (h *Host) Deliver(topic berth.Topic, m berth.Message) error {
	h.t.Helper()
	return h.DeliverMatch(topic, "", m)
}

// DeliverMatch hands an event to the handler that was registered with the given
// Match. The fake host does not evaluate CEL.
func (h *Host) DeliverMatch(topic berth.Topic, match string, m berth.Message) error {
	h.t.Helper()
	index := slices.IndexFunc(link.Manifest.Subscriptions, func(s abi.Subscription) bool {
		return s.Pubsub == topic.Pubsub && s.Topic == topic.Name && s.Match == match
	})
	if index < 0 {
		h.t.Fatalf("no handler subscribes to %v with match %q", topic, match)
	}
	event := abi.Event{
		Subscription: int64(index), Pubsub: topic.Pubsub, Topic: topic.Name, Attempt: 1, Tenant: m.Tenant,
		ID: m.ID, Source: m.Source, Type: m.Type, Subject: m.Subject, ContentType: m.ContentType, Data: m.Data,
		Time: time.Now().UTC().Format(time.RFC3339),
	}
	if event.ID == "" {
		event.ID = "event-" + strconv.FormatInt(h.next(), 10)
	}
	if m.PartitionKey != "" {
		event.Metadata = []abi.Pair{{Name: "partitionKey", Value: m.PartitionKey}}
	}
	return h.runFor(owner{tenant: m.Tenant}, abi.CallEvent, &event, nil)
}

// Published returns the committed events of a topic, oldest first.
func (h *Host) Published(topic berth.Topic) []berth.Message {
	var messages []berth.Message
	for _, p := range h.published {
		if p.Pubsub != topic.Pubsub || p.Topic != topic.Name {
			continue
		}
		get := berth.Header(p.Metadata).Get
		seconds, _ := strconv.Atoi(get("ttlInSeconds")) // absent is zero
		messages = append(messages, berth.Message{
			Data: p.Data, ContentType: p.ContentType,
			ID: get("cloudevent.id"), Source: get("cloudevent.source"),
			Type: get("cloudevent.type"), Subject: get("cloudevent.subject"), Tenant: get("cloudevent.schema"),
			PartitionKey: get("partitionKey"), TTL: time.Duration(seconds) * time.Second, Raw: get("rawPayload") != "",
		})
	}
	return messages
}

func init() {
	provide(abi.OpPublish, func(h *Host, p *abi.Publish) (abi.Frame, *abi.Error) {
		h.onCommit(func() { h.published = append(h.published, *p) })
		return nil, nil
	})
}
