package pubsub

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/envelope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// deadLetter moves a message to the dead-letter topic: in one write, if the broker has a backend.
func (m *Member) deadLetter(d *delivery) error {
	if err := m.broker.Owner.Guard.Publish(d.ctx, m.PubSub, m.DeadLetterTopic); err != nil {
		return err
	}
	m.group.logger.WarnContext(d.ctx, "event goes to "+m.DeadLetterTopic, "id", string(d.Envelope.ID()), "attempts", d.Attempt, "reason", d.outcome)
	reason := strings.Join(strings.Fields(fmt.Sprintf("%.1000s", d.outcome.Error())), " ")
	attempts := strconv.Itoa(d.Attempt)
	letter := components.Message{Data: d.received.Data, Metadata: maps.Clone(d.Metadata), Key: d.received.Key}
	delete(letter.Metadata, metaReplayFor)
	if d.received.Partition != "" {
		delete(letter.Metadata, kafkaPartition) // the other topic may have fewer
	}
	if earlier := d.Metadata; earlier[metaTopic] != "" {
		letter.Metadata[metaOrigin] = txn.OnceKey(earlier[metaOrigin], earlier[metaTopic], earlier[metaGroup], earlier[metaReplays])
	}
	setMetadata(&letter, metaReason, reason)
	setMetadata(&letter, metaAttempts, attempts)
	setMetadata(&letter, metaTopic, m.Topic)
	setMetadata(&letter, metaGroup, m.group.key.name)
	if d.Raw == nil {
		letter.Data = d.Envelope.Amend(nil, []envelope.Attribute{
			{Name: "deadletterreason", Value: reason},
			{Name: "deadletterattempts", Value: attempts},
		}, nil)
	}

	// It has no mark, since the event has not been handled and may be replayed.
	seal := &txn.Seal{Ack: d.Seal.Ack, Broker: d.Seal.Broker}
	return m.persist(d.ctx, func() error { return m.move(d, letter, seal) })
}

func (m *Member) move(d *delivery, letter components.Message, seal *txn.Seal) (err error) {
	if components.BackendOf(m.broker.impl) == nil {
		err = m.broker.publish(components.Finishing(d.ctx), m.DeadLetterTopic, []components.Message{letter})
	} else {
		work := txn.Work{Caller: m.broker.Owner, Seal: seal, SizeLimit: math.MaxInt}
		err = m.service.Transactions.Commit(d.ctx, work, func(t *txn.Txn) error {
			return t.Publish(m.broker.Component, m.DeadLetterTopic, letter)
		})
	}
	if err != nil && !errors.Is(err, components.ErrAcknowledged) { // which is an outcome that came first
		return err
	}
	return m.acknowledge(seal)
}

// DeadLetter is what a message on a dead-letter topic says of its failure.
type DeadLetter struct {
	Reason   string `json:"reason"`
	Attempts int    `json:"attempts"`
	Topic    string `json:"topic"`
	Group    string `json:"group"`
}

func deadLetterOf(message components.Message) *DeadLetter {
	if message.Metadata[metaTopic] == "" {
		return nil
	}
	attempts, _ := strconv.Atoi(message.Metadata[metaAttempts]) // 0 if another program wrote it
	return &DeadLetter{
		Reason: message.Metadata[metaReason], Attempts: attempts,
		Topic: message.Metadata[metaTopic], Group: message.Metadata[metaGroup],
	}
}

// Replay sends dead letters back to the topic that they came from, for the one
// group that failed them, and removes them. With no ids it replays all that
// are there when it starts. It returns how many it replayed.
func (s *Service) Replay(ctx context.Context, caller *scope.Scope, pubsub, topic string, ids []string) (replayed int, err error) {
	broker, browser, err := inspect(caller, pubsub, topic)
	if err != nil {
		return 0, err
	}
	remove := removerOf(browser)
	if remove == nil {
		return 0, fault.Unsupported.Errorf("the dead letters of a %s component cannot be replayed", broker.Type)
	}
	// Those that fail again come back behind the last one, and must not be replayed in a loop.
	last, err := browser.LastID(ctx, topic)
	if err != nil {
		return 0, err
	}
	var letters []string
	for message, err := range messagesUpTo(ctx, browser, topic, last) {
		if err != nil {
			return replayed, err
		}
		letter := deadLetterOf(message.Message)
		if letter == nil || len(ids) > 0 && !slices.Contains(ids, message.ID) {
			continue
		}
		again := components.Message{Data: message.Data, Metadata: maps.Clone(message.Metadata), Key: message.Key}
		for _, name := range []string{metaReason, metaAttempts, metaTopic, metaGroup} {
			delete(again.Metadata, name)
		}
		replays, _ := strconv.Atoi(again.Metadata[metaReplays]) // 0 the first time
		again.Metadata[metaReplayFor], again.Metadata[metaReplays] = letter.Group, strconv.Itoa(replays+1)
		if err := broker.replay(ctx, topic, message, letter.Topic, again); err != nil {
			return replayed, err
		}
		if err := remove(ctx, topic, message.ID); err != nil {
			return replayed, err
		}
		if replayed++; len(ids) > 0 {
			letters = append(letters, message.ID)
		}
	}
	for _, id := range ids {
		if !slices.Contains(letters, id) {
			return replayed, fault.NotFound.Errorf("topic %s has no dead letter %s; %d others were replayed", topic, id, replayed)
		}
	}
	return replayed, nil
}

// removerOf returns what keeps a letter from being listed or replayed again, or nil if nothing can.
func removerOf(browser components.Browser) func(ctx context.Context, topic, id string) error {
	switch b := browser.(type) {
	case components.Inspector:
		return func(ctx context.Context, topic, id string) error { return b.Remove(ctx, topic, id) }
	case components.Log:
		return b.Dismiss
	}
	return nil
}

// replayWindow is how long a replay that was cut short can be begun again without sending a letter twice.
const replayWindow = 24 * time.Hour

func (b *Broker) replay(ctx context.Context, from string, letter components.Delivery, to string, again components.Message) error {
	backend := components.BackendOf(b.impl)
	if backend == nil {
		return b.publish(ctx, to, []components.Message{again})
	}
	batch := b.batchOf(to, again)
	batch.Marks = []components.Mark{{Key: txn.OnceKey("replay", b.Name, from, letter.ID, string(letter.Data)), TTL: replayWindow}}
	if err := txn.CommitOnce(ctx, backend, batch); !errors.Is(err, components.ErrDuplicate) {
		return ErrPublish.Wrap(err)
	}
	return nil
}
