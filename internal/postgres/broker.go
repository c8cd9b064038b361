package postgres

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/option"
)

var _ components.Inspector = (*broker)(nil)

type broker struct {
	link
	retention  time.Duration
	maxBacklog int
}

// Broker opens a pubsub.postgresql component. All that are in one schema share their topics.
func (p *Pool) Broker(ctx context.Context, spec components.Spec) (components.Broker, error) {
	return p.openBroker(ctx, option.Read(spec), "")
}

func (p *Pool) openBroker(ctx context.Context, options *option.Reader, name string) (_ components.Broker, err error) {
	b := &broker{retention: options.Retention(), maxBacklog: options.MaxBacklog()}
	if b.link, err = p.join(ctx, options, name); err != nil {
		return nil, err
	}
	return b, nil
}

func (b *broker) key(topic string) []byte { return []byte(b.space + topic) }

func (b *broker) Publish(ctx context.Context, topic string, messages []components.Message) error {
	batch := components.Batch{Publish: make([]components.Publication, len(messages))}
	for i, message := range messages {
		batch.Publish[i] = components.Publication{Broker: b, Topic: topic, Message: message}
	}
	return b.db.Commit(ctx, &batch)
}

// admit refuses a topic that was full when it was last looked at.
func (b *broker) admit(topic string) error {
	if b.db.upkeep.published(b.space+topic, b.maxBacklog) {
		return fmt.Errorf("%w: topic %s has %d or more unacknowledged messages (option maxBacklog)", components.ErrFull, topic, b.maxBacklog)
	}
	return checkLength("the topic's name", len(b.space)+len(topic))
}

func parseID(id string) (int64, error) {
	n, err := strconv.ParseUint(id, 10, 63)
	if err != nil {
		return 0, refuse("%q is not the ID of a message", id)
	}
	return int64(n), nil
}

// message is a row of the function receive, or one like it.
type message struct {
	ID        *int64
	Attempt   int
	Inherited *bool
	Data      []byte
	Metadata  [][]byte
}

func (m message) delivery() components.Delivery {
	d := components.Delivery{Message: components.Message{Data: m.Data}, ID: strconv.FormatInt(*m.ID, 10), Attempt: m.Attempt, Inherited: *m.Inherited}
	if len(m.Metadata) > 0 {
		d.Metadata = make(map[string]string, len(m.Metadata)/2)
	}
	for i := 0; i+1 < len(m.Metadata); i += 2 {
		d.Metadata[string(m.Metadata[i])] = string(m.Metadata[i+1])
	}
	return d
}

func (b *broker) Groups(ctx context.Context, topic string) (statuses []components.GroupStatus, err error) {
	groups, err := collect[struct {
		Name            []byte
		Unread, Pending int64
	}](ctx, b.db, reading, `SELECT name, (SELECT count(*) FROM berth.messages WHERE topic = g.topic AND id > g.offered),
		(SELECT count(*) FROM berth.claims WHERE group_id = g.id) FROM berth.groups g WHERE topic = $1 ORDER BY name`, b.key(topic))
	for _, g := range groups {
		statuses = append(statuses, components.GroupStatus{Group: string(g.Name), Lag: g.Unread + g.Pending, Pending: g.Pending})
	}
	return statuses, err
}

func (b *broker) Read(ctx context.Context, topic, after string, limit int) (deliveries []components.Delivery, err error) {
	var start int64
	if after != "" {
		if start, err = parseID(after); err != nil {
			return nil, err
		}
	}
	messages, err := collect[message](ctx, b.db, reading,
		`SELECT id, 0, false, data, metadata FROM berth.messages WHERE topic = $1 AND id > $2 ORDER BY id LIMIT $3`, b.key(topic), start, count(limit))
	for _, m := range messages {
		deliveries = append(deliveries, m.delivery())
	}
	return deliveries, err
}

func (b *broker) LastID(ctx context.Context, topic string) (id string, err error) {
	err = b.db.get(ctx, reading, `SELECT coalesce(max(id), 0)::text FROM berth.messages WHERE topic = $1`, []any{b.key(topic)}, &id)
	return id, err
}

func (b *broker) Remove(ctx context.Context, topic string, ids ...string) (err error) {
	numbers := make([]int64, len(ids))
	for i, id := range ids {
		if numbers[i], err = parseID(id); err != nil {
			return err
		}
	}
	return b.db.get(ctx, writing, `SELECT berth.remove_messages($1, $2)`, []any{b.key(topic), numbers})
}

func (b *broker) RemoveGroup(ctx context.Context, topic, group string) error {
	defer b.db.announce(b.space + topic)
	return b.db.get(ctx, writing, `SELECT berth.remove_group($1, $2)`, []any{b.key(topic), []byte(group)})
}
