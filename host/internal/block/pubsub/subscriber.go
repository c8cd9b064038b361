package pubsub

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/berth/berth/components"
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

// Sync starts, replaces and ends subscriptions, leaving alone those that have
// not changed. One that cannot start is reported, and its earlier form stays.
// ctx bounds the wait for deliveries to those that end.
func (s *Subscriber) Sync(ctx context.Context, declarative, programmatic []config.Subscription) (problems []error) {
	wanted, _ := Choose(declarative, programmatic)
	caller, earlier := s.Replica.Scope, s.members
	s.members = map[topicKey]*Member{}
	for _, subscription := range wanted {
		key := topicKey{subscription.PubSub, subscription.Topic}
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

const (
	// pauseWait bounds the wait for a broker to pause.
	pauseWait = 5 * time.Second
	// drainedAfter is how long a paused broker must have been silent.
	drainedAfter = 100 * time.Millisecond
)

// Stop ends every subscription for good. A broker that pushes its messages is
// paused first, so that those on their way are handled and not sent again.
func (s *Subscriber) Stop(ctx context.Context) {
	var draining sync.WaitGroup
	for _, member := range s.members {
		if pauser := s.pauserOf(member); pauser != nil {
			draining.Go(func() { member.group.pauseAndDrain(ctx, pauser) })
		}
	}
	draining.Wait()
	s.Sync(ctx, nil, nil)
}

// pauserOf returns nil if a pause would keep events from another replica.
func (s *Subscriber) pauserOf(member *Member) components.Pauser {
	s.Service.mu.Lock()
	defer s.Service.mu.Unlock()
	for key, g := range s.Service.groups {
		if key.broker == member.group.key.broker && key.name == member.group.key.name &&
			slices.ContainsFunc(g.snapshot(), func(other *Member) bool { return other.health != Health(s.Replica) }) {
			return nil
		}
	}
	member.group.mu.Lock()
	defer member.group.mu.Unlock()
	return member.group.pauser
}

func (g *group) pauseAndDrain(ctx context.Context, pauser components.Pauser) {
	pausing, cancel := context.WithTimeout(ctx, pauseWait)
	defer cancel()
	if err := pauser.Pause(pausing); err != nil {
		if !errors.Is(err, components.ErrUnsupported) {
			g.logger.Warn("the broker did not pause", "error", err)
		}
		return
	}
	for seen := int64(-1); seen != g.begun.Load() || g.handling.Load() > 0; {
		seen = g.begun.Load()
		select {
		case <-time.After(drainedAfter):
		case <-ctx.Done():
			return
		}
	}
}
