// Package pubsub is the building block for events: it wraps what apps publish
// in CloudEvents, and delivers what brokers hold to the apps that subscribe.
package pubsub

import (
	"context"
	"errors"
	"net/http"
	"sync"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/envelope"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/host/internal/wire/jsonscan"
)

// Service publishes and delivers a host's events.
type Service struct {
	Transactions *txn.Coordinator

	mu     sync.Mutex
	groups map[groupKey]*group
}

// Publication is an event as an app hands it over.
type Publication struct {
	// EntryID tells the entries of a bulk publish apart.
	EntryID     string
	ContentType string
	Data        []byte
	// Metadata holds Dapr's options, such as rawPayload, and travels with the message.
	Metadata map[string]string
	// Attributes are set on a new envelope, after the host's own.
	Attributes map[string]string
}

// Publish sends one event, or each of a batch of CloudEvents.
func (s *Service) Publish(ctx context.Context, caller *scope.Scope, pubsub, topic string, p Publication) error {
	broker, messages, err := prepare(ctx, caller, pubsub, topic, p)
	if err != nil {
		return err
	}
	return s.send(ctx, broker, topic, messages)
}

func (s *Service) send(ctx context.Context, broker *Broker, topic string, messages []components.Message) error {
	if len(messages) == 0 {
		return nil
	}
	for topic, messages := range s.copies(broker, topic, messages) {
		if err := broker.publish(ctx, topic, messages); err != nil {
			return err
		}
	}
	return nil
}

// Stage is Publish within a transaction.
func (s *Service) Stage(ctx context.Context, t *txn.Txn, pubsub, topic string, p Publication) error {
	broker, messages, err := prepare(ctx, t.Caller(), pubsub, topic, p)
	if err != nil {
		return err
	}
	for topic, messages := range s.copies(broker, topic, messages) {
		for _, message := range messages {
			if vetter, vets := broker.impl.(components.Vetter); vets {
				// Once committed, it would stay in the outbox for good, and hold up its key.
				if err := vetter.Vet(topic, message); err != nil {
					return broker.publishFailed(topic, err)
				}
			}
			if err := t.Publish(broker.Component, topic, message); err != nil {
				return err
			}
		}
	}
	return nil
}

var errEntryID = errors.New("entryId is duplicated or not present for entry")

// PublishBulk sends events in order. An error of kind [ErrPublish] is to be
// taken as the failure of every entry; with any other, none was sent.
func (s *Service) PublishBulk(ctx context.Context, caller *scope.Scope, pubsub, topic string, entries []Publication) error {
	broker, err := publisher(ctx, caller, pubsub, topic)
	if err != nil {
		return err
	}
	if len(entries) > MaxBatch {
		return fault.TooLarge.Errorf("%d entries are over the limit of %d in one call", len(entries), MaxBatch)
	}
	messages := make([]components.Message, len(entries))
	seen := make(map[string]bool, len(entries))
	for i, entry := range entries {
		if entry.EntryID == "" || seen[entry.EntryID] {
			return ErrEntries.Errorf("error marshaling events to bytes for topic %s pubsub %s. error: %w", topic, pubsub, errEntryID)
		}
		seen[entry.EntryID] = true
		if messages[i], err = broker.message(ctx, topic, entry); err != nil {
			return fault.KindOf(err).Errorf("entry %s: %w", entry.EntryID, err)
		}
	}
	start := metrics.Now()
	err = s.send(ctx, broker, topic, messages)
	labels := metrics.Labels{topic, pubsub, metrics.Success(err)}
	caller.Metrics.Since(start, metrics.EgressBulk, labels)
	for range messages {
		caller.Metrics.Count(metrics.EgressBulkEvents, labels)
	}
	return err
}

func prepare(ctx context.Context, caller *scope.Scope, pubsub, topic string, p Publication) (*Broker, []components.Message, error) {
	broker, err := publisher(ctx, caller, pubsub, topic)
	if err != nil {
		return nil, nil, err
	}
	if raw, _ := flag(p.Metadata, "rawPayload"); raw || !envelope.IsBatch(p.ContentType) { // a bad flag is refused below
		message, err := broker.message(ctx, topic, p)
		return broker, []components.Message{message}, err
	}
	var messages []components.Message
	events := jsonscan.Array(p.Data)
	for p.ContentType = envelope.ContentType; events.Next(); {
		if len(messages) == MaxBatch {
			return nil, nil, fault.TooLarge.Errorf("the batch is over the limit of %d events", MaxBatch)
		}
		p.Data = events.Value()
		message, err := broker.message(ctx, topic, p)
		if err != nil {
			return nil, nil, fault.KindOf(err).Errorf("event %d of the batch: %w", len(messages), err)
		}
		messages = append(messages, message)
	}
	if err := events.Err(); err != nil {
		return nil, nil, errEvent.Errorf("the batch is not a list of CloudEvents: %w", err)
	}
	return broker, messages, nil
}

// publisher returns the caller's broker, if the caller may publish to the topic.
func publisher(ctx context.Context, caller *scope.Scope, pubsub, topic string) (*Broker, error) {
	broker, err := find(caller, pubsub, topic)
	if err != nil {
		return nil, err
	}
	if err := broker.permit(topic, broker.publishes); err != nil {
		return nil, err
	}
	return broker, caller.Guard.Publish(ctx, pubsub, topic)
}

func (b *Broker) publish(ctx context.Context, topic string, messages []components.Message) error {
	start := metrics.Now()
	err := txn.CallOnce(ctx, b.Component, "publish", func(ctx context.Context) error { return b.impl.Publish(ctx, topic, messages) },
		func() *components.Batch { return b.batchOf(topic, messages...) })
	took := start.Elapsed()
	for range messages {
		b.Owner.Metrics.Observe(took, metrics.Egress, metrics.Labels{topic, b.Name, metrics.Success(err)})
	}
	if err == nil {
		return nil
	}
	return b.publishFailed(topic, err)
}

func (b *Broker) publishFailed(topic string, err error) error {
	kind := ErrPublish
	if errors.Is(err, components.ErrFull) {
		kind.HTTP, kind.GRPC = http.StatusInsufficientStorage, codes.ResourceExhausted
	}
	return kind.Errorf("error when publishing to topic %s in pubsub %s: %w", topic, b.Name, err)
}

func (b *Broker) batchOf(topic string, messages ...components.Message) *components.Batch {
	batch := &components.Batch{Publish: make([]components.Publication, len(messages))}
	for i, message := range messages {
		batch.Publish[i] = components.Publication{Broker: b.impl, Topic: topic, Message: message}
	}
	return batch
}
