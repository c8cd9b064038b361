package pubsub

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// Origin says how a subscription was made, in the words of Dapr's metadata API.
type Origin string

// The origins of a subscription.
const (
	Declarative  Origin = "DECLARATIVE"
	Programmatic Origin = "PROGRAMMATIC"
	Streaming    Origin = "STREAMING"
)

// Subscription is an app's wish for a topic's events.
type Subscription struct {
	config.Subscription
	Origin Origin
}

// Health tells when a receiver can take events. *app.Replica is one.
type Health interface {
	Health() app.Health
	Await(ctx context.Context, wanted app.Health) error
}

// Member is one receiver's place in a consumer group.
type Member struct {
	Subscription
	settings

	service  *Service
	broker   *Broker
	group    *group
	receiver app.Receiver
	health   Health

	// ctx ends when the member has left and its calls have had their time.
	ctx   context.Context
	abort context.CancelFunc
	calls sync.WaitGroup
}

// settings are what a subscription's fields and metadata come to.
type settings struct {
	router      *router
	raw, latest bool
}

// Check reports what would keep a subscription from working on any broker.
func Check(subscription config.Subscription) error {
	_, err := parseSettings(subscription)
	return err
}

func parseSettings(subscription config.Subscription) (s settings, err error) {
	if subscription.DeadLetterTopic != "" && subscription.DeadLetterTopic == subscription.Topic {
		return s, errors.New("a topic cannot be its own dead-letter topic")
	}
	// Dapr's SDKs spell this in two ways.
	for _, name := range []string{"rawPayload", "isRawPayload"} {
		raw, err := flag(subscription.Metadata, name)
		if err != nil {
			return s, err
		}
		s.raw = s.raw || raw
	}
	switch start := strings.ToLower(subscription.Metadata["startFrom"]); start {
	case "", "earliest", "latest":
		s.latest = start == "latest"
	default:
		return s, fmt.Errorf("startFrom must be earliest or latest, not %q", start)
	}
	s.router, err = newRouter(subscription)
	return s, err
}

// Subscribe starts deliveries to the receiver, which shares the topic with the
// other members of the caller's group. A broker that is down is waited for.
func (s *Service) Subscribe(caller *scope.Scope, subscription Subscription, receiver app.Receiver, health Health) (*Member, error) {
	broker, err := find(caller, subscription.PubSub, subscription.Topic)
	if err != nil {
		return nil, err
	}
	if err := broker.permit(subscription.Topic, broker.subscribes); err != nil {
		return nil, err
	}
	if deadLetters := subscription.DeadLetterTopic; deadLetters != "" {
		if err := broker.permit(deadLetters, broker.publishes); err != nil {
			return nil, err
		}
	}
	m := &Member{Subscription: subscription, service: s, broker: broker, receiver: receiver, health: health}
	if m.settings, err = parseSettings(subscription.Subscription); err != nil {
		return nil, fault.Malformed.Wrap(err)
	}
	if m.Bulk.Enabled && m.bulkReceiver() == nil {
		caller.Logger.Info("bulkSubscribe has no effect: this app takes each event in a call of its own", "topic", m.Topic)
	}
	m.ctx, m.abort = context.WithCancel(context.Background())
	s.join(m)
	<-m.group.tried // so that an event published next is one that a new group sees
	return m, nil
}

func (m *Member) groupName() string { return cmp.Or(m.Metadata["consumerID"], m.broker.group) }

func (s *Service) join(m *Member) {
	key := groupKey{m.broker.impl, m.Topic, m.groupName()}
	s.mu.Lock()
	defer s.mu.Unlock()
	if m.group = s.groups[key]; m.group != nil {
		m.group.add(m)
		return
	}
	if s.groups == nil {
		s.groups = map[groupKey]*group{}
	}
	m.group = newGroup(key, m)
	s.groups[key] = m.group
	go m.group.run(m.place())
}

// streamGrace is how long a transient group waits for a stream to connect again.
const streamGrace = 5 * time.Minute

func (m *Member) place() components.Subscription {
	place := components.Subscription{Topic: m.Topic, Group: m.groupName(), Latest: m.latest}
	if place.Transient = m.broker.transient && place.Group == m.broker.group; place.Transient && m.Origin == Streaming {
		place.Grace = streamGrace
	}
	return place
}

// Leave stops deliveries. Those in progress have until ctx ends to finish, and
// are then abandoned without acknowledgement.
func (m *Member) Leave(ctx context.Context) {
	s := m.service
	s.mu.Lock()
	last := m.group.remove(m)
	if last {
		delete(s.groups, m.group.key)
		m.group.stop()
	}
	s.mu.Unlock()

	defer m.abort()
	defer context.AfterFunc(ctx, m.abort)()
	m.calls.Wait()
	if last {
		<-m.group.done
	}
}

// Members returns the app's subscriptions that are running, by pubsub and topic.
func (s *Service) Members(caller *scope.Scope) []*Member {
	var members []*Member
	s.mu.Lock()
	for _, g := range s.groups {
		for _, m := range g.snapshot() {
			if m.broker.Owner == caller {
				members = append(members, m)
			}
		}
	}
	s.mu.Unlock()
	slices.SortFunc(members, func(a, b *Member) int {
		return cmp.Or(cmp.Compare(a.PubSub, b.PubSub), cmp.Compare(a.Topic, b.Topic))
	})
	return members
}

// groupKey names a consumer group. A host keeps one consumer for each, whatever
// the number of replicas, which is what lets it keep a partition in order.
type groupKey struct {
	broker      components.Broker
	topic, name string
}
