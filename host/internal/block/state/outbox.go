package state

import (
	"context"
	"encoding/json"
	"errors"
	"strings"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/block/pubsub"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/internal/yamlfile"
)

// outbox is where a store publishes what its transactions save.
type outbox struct {
	pubsub, topic string
}

func parseOutbox(options components.Options) (*outbox, error) {
	o := outbox{pubsub: options.Get("outboxPublishPubsub"), topic: options.Get("outboxPublishTopic")}
	switch {
	case o == outbox{}:
		return nil, nil
	case o.pubsub == "" || o.topic == "":
		return nil, errors.New("an outbox needs both outboxPublishPubsub and outboxPublishTopic")
	}
	return &o, nil
}

// projects reports whether a write is only there to be published in place of its key's value.
func (w Write) projects() bool {
	projection, _ := yamlfile.ParseBool(w.Metadata["outbox.projection"])
	return projection && !w.Delete
}

func (s *Service) transactAndPublish(ctx context.Context, work txn.Work, store *Store, writes []Write, ops []components.StateOp) error {
	projections := map[string]Write{}
	var stored []components.StateOp
	for i, w := range writes {
		if w.projects() {
			projections[w.Key] = w
		} else {
			stored = append(stored, ops[i])
		}
	}
	return s.Transactions.Commit(ctx, work, func(t *txn.Txn) error {
		if err := t.Apply(store.Component, stored); err != nil {
			return err
		}
		for _, w := range writes {
			if w.Delete || w.projects() {
				continue
			}
			shown, projected := projections[w.Key]
			if !projected {
				shown = w
			}
			if err := s.PubSub.Stage(ctx, t, store.outbox.pubsub, store.outbox.topic, outboxEvent(w, shown)); err != nil {
				return err
			}
		}
		return nil
	})
}

// outboxEvent makes the event for a write. Its metadata becomes attributes, as in Dapr.
func outboxEvent(write, shown Write) pubsub.Publication {
	event := pubsub.Publication{Data: shown.Value, Attributes: map[string]string{}}
	for _, metadata := range []map[string]string{write.Metadata, shown.Metadata} {
		for name, value := range metadata {
			switch attribute := strings.TrimPrefix(name, "cloudevent."); {
			case strings.EqualFold(name, "contentType"), attribute == "datacontenttype":
				event.ContentType = value
			case name != "id" && attribute != "data" && attribute != "data_base64" && name != "outbox.projection":
				event.Attributes[attribute] = value
			}
		}
	}
	if event.ContentType == "" && json.Valid(shown.Value) {
		event.ContentType = "application/json"
	}
	return event
}
