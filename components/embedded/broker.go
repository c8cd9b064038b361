package embedded

import (
	"context"
	"fmt"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/option"
)

const maxTopics = 100_000

// broker is shared by every component of its name. db.mu guards its fields.
type broker struct {
	db         *DB
	name       string
	retention  time.Duration
	maxBacklog int
	topics     map[string]*topic
}

// Broker opens the named broker. Its options are retention and maxBacklog;
// among components of one name, the last opened sets them.
func (db *DB) Broker(spec components.Spec) (components.Broker, error) {
	options := option.Read(spec)
	retention, maxBacklog := options.Retention(), options.MaxBacklog()
	if err := options.Err(); err != nil {
		return nil, err
	}
	if err := db.enter(); err != nil {
		return nil, err
	}
	defer db.leave()
	db.mu.Lock()
	defer db.mu.Unlock()
	b := db.brokers[spec.Name]
	if b == nil {
		b = &broker{db: db, name: spec.Name, topics: map[string]*topic{}}
		if err := b.load(); err != nil {
			return nil, err
		}
		db.brokers[spec.Name] = b
	}
	b.retention, b.maxBacklog = retention, maxBacklog
	return b, nil
}

func (b *broker) load() error {
	err := walkPrefix(b.db.kv, keyOf(tagTopic, b.name), func(name, value []byte) {
		t := b.newTopic(string(name))
		t.first, t.next, t.stored = number(value), number(value[numberSize:]), true
		b.topics[t.name] = t
	})
	if err != nil {
		return err
	}
	for _, t := range b.topics {
		if err := t.load(); err != nil {
			return err
		}
	}
	return nil
}

func (b *broker) Backend() components.Backend { return b.db }
func (b *broker) Close() error                { return nil }

// topic returns the named topic, and has w store it if it is new.
func (b *broker) topic(w *write, name string) (*topic, error) {
	t := b.topics[name]
	if t == nil {
		if len(b.topics) >= maxTopics {
			return nil, fmt.Errorf("%w: %s already has %d topics", components.ErrFull, b.name, maxTopics)
		}
		t = b.newTopic(name)
		b.topics[name] = t
	}
	if !t.stored {
		w.grows = true
		t.storeBounds(w, t.first)
		w.applied = append(w.applied, func() { t.stored = true })
	}
	return t, nil
}

func (b *broker) Publish(ctx context.Context, topic string, messages []components.Message) error {
	publications := make([]components.Publication, len(messages))
	for i, message := range messages {
		publications[i] = components.Publication{Broker: b, Topic: topic, Message: message}
	}
	return b.db.update(ctx, func(w *write) error { return w.publish(publications) })
}

func (w *write) publish(publications []components.Publication) error {
	if len(publications) == 0 {
		return nil
	}
	added := map[*topic]uint64{}
	for _, p := range publications {
		b, ok := p.Broker.(*broker)
		if !ok || b.db != w.db {
			return errForeign
		}
		t, err := b.topic(w, p.Topic)
		if err != nil {
			return err
		}
		w.set(t.messageKey(t.next+added[t]), encodeMessage(w.now, p.Message))
		added[t]++
	}
	w.grows = true
	for t, count := range added {
		if t.backlog()+int64(count) > int64(t.broker.maxBacklog) {
			return fmt.Errorf("%w: topic %s would have more than %d unacknowledged messages (option maxBacklog)",
				components.ErrFull, t.name, t.broker.maxBacklog)
		}
		next := t.next + count
		w.applied = append(w.applied, func() { t.next = next })
		w.durable = append(w.durable, func() {
			t.durable = max(t.durable, next)
			t.wake()
		})
	}
	return nil
}

func (b *broker) Subscribe(ctx context.Context, sub components.Subscription) (components.Consumer, error) {
	c := &consumer{db: b.db, grace: sub.Grace}
	err := b.db.update(ctx, func(w *write) error {
		t, err := b.topic(w, sub.Topic)
		if err != nil {
			return err
		}
		if c.group = t.groups[sub.Group]; c.group != nil {
			c.group.consumers++
			return nil
		}
		start := t.first
		if sub.Latest {
			start = t.next
		}
		c.group = t.newGroup(sub.Group, start)
		c.group.transient, c.group.consumers = sub.Transient, 1
		if sub.Transient {
			t.storeBounds(w, t.first) // an empty write would apply nothing
		} else {
			w.set(c.group.key, appendNumber(nil, start))
		}
		w.applied = append(w.applied, func() { t.groups[sub.Group] = c.group })
		return nil
	})
	if err != nil {
		return nil, err
	}
	return c, nil
}
