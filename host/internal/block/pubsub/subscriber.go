package pubsub

import (
	"cmp"
	"context"
	"fmt"
	"reflect"
	"slices"
	"sync"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/scope"
)

// Subscriber keeps a replica's subscriptions in step with what it and its files declare.
// It is for use by one goroutine at a time.
type Subscriber struct {
	Service *Service
	Replica *app.Replica

	members map[topicKey]*Member
}

type topicKey struct{ pubsub, topic string }

// Sync starts, replaces and ends subscriptions, leaving alone those that have
// not changed. One that cannot start is reported, and its earlier form stays.
// ctx bounds the wait for deliveries to those that end.
func (s *Subscriber) Sync(ctx context.Context, declarative, programmatic []config.Subscription) (problems []error) {
	wanted := merge(declarative, Declarative)
	for key, subscription := range merge(programmatic, Programmatic) {
		wanted[key] = subscription
	}

	caller, earlier := s.Replica.Scope, s.members
	s.members = map[topicKey]*Member{}
	for key, subscription := range wanted {
		broker, _ := scope.Lookup[*Broker](caller, key.pubsub)
		old := earlier[key]
		if old != nil && old.broker != broker {
			old = nil // its component has been replaced, so it cannot stay
		}
		member := old
		if old == nil || !reflect.DeepEqual(old.Subscription, subscription) {
			var err error
			if member, err = s.Service.Subscribe(caller, subscription, s.Replica.App, s.Replica); err != nil {
				member, problems = old, append(problems, fmt.Errorf("subscription to %s on %s: %w", key.topic, key.pubsub, err))
			}
		}
		if member != nil {
			s.members[key] = member
		}
	}

	var leaving sync.WaitGroup
	for key, member := range earlier {
		if s.members[key] != member {
			leaving.Go(func() { member.Leave(ctx) })
		}
	}
	leaving.Wait()
	return problems
}

// merge makes one subscription of all that name the same topic.
func merge(subscriptions []config.Subscription, origin Origin) map[topicKey]Subscription {
	merged := map[topicKey]Subscription{}
	for _, next := range subscriptions {
		key := topicKey{next.PubSub, next.Topic}
		if earlier, ok := merged[key]; ok {
			next.Rules = slices.Concat(earlier.Rules, next.Rules)
			next.Default = cmp.Or(next.Default, earlier.Default)
			next.DeadLetterTopic = cmp.Or(next.DeadLetterTopic, earlier.DeadLetterTopic)
			next.Bulk = cmp.Or(next.Bulk, earlier.Bulk)
			if len(next.Metadata) == 0 {
				next.Metadata = earlier.Metadata
			}
		}
		merged[key] = Subscription{next, origin}
	}
	return merged
}
