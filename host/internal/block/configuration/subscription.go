package configuration

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"sync"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// lookEvery is how often a subscription looks whether its store has been replaced, or its app is back.
const lookEvery = time.Second

// Subscription is one watch on its way to an app.
type Subscription struct {
	ID       string
	caller   *scope.Scope
	wanted   app.Watch
	receive  Receiver
	declared bool
	logger   *slog.Logger

	ctx    context.Context
	cancel context.CancelFunc
	done   chan struct{}

	// store is the one that is watched, or nil. Once run has started, only it uses these.
	store         *Store
	unwatch       context.CancelFunc
	trouble       string
	interruptions int

	mu sync.Mutex
	// pending holds the last change to each key that the app has not had, so a slow app holds up no store.
	pending components.ConfigurationItems
	// outdated has the keys whose pending changes are from a watch that has ended. Only run uses it.
	outdated map[string]bool
	wake     chan struct{}
}

func newSubscription(id string, caller *scope.Scope, wanted app.Watch, receive Receiver) *Subscription {
	s := &Subscription{
		ID: id, caller: caller, wanted: wanted, receive: receive, logger: caller.Logger.With("component", wanted.Store),
		done: make(chan struct{}), wake: make(chan struct{}, 1), pending: components.ConfigurationItems{}, outdated: map[string]bool{}, unwatch: func() {},
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s
}

// Done is closed once the subscription has ended, and its receiver has returned for the last time.
func (s *Subscription) Done() <-chan struct{} { return s.done }

// watch moves the subscription to a store. ctx bounds only the move.
func (s *Subscription) watch(ctx context.Context, store *Store) error {
	return store.Call(ctx, "subscribe", func(ctx context.Context) error {
		watching, unwatch := context.WithCancel(components.WithMetadata(s.ctx, s.wanted.Metadata))
		keep := context.AfterFunc(ctx, unwatch)
		err := store.impl.Watch(watching, s.wanted.Keys, func(changed components.ConfigurationItems) { s.note(watching, changed) })
		if kept := keep(); err != nil || !kept {
			unwatch()
			return cmp.Or(err, ctx.Err())
		}
		s.unwatch()
		s.store, s.unwatch = store, unwatch
		return nil
	})
}

func (s *Subscription) note(watching context.Context, changed components.ConfigurationItems) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if watching.Err() != nil {
		return
	}
	maps.Copy(s.pending, changed)
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

func (s *Subscription) run() {
	defer close(s.done)
	ticker := time.NewTicker(lookEvery)
	defer ticker.Stop()
	for s.ctx.Err() == nil {
		if err := s.followStore(); err != nil && s.ctx.Err() == nil && err.Error() != s.trouble {
			s.trouble = err.Error()
			s.logger.Warn("configuration is not being watched; trying again until it can be", "error", err)
		}
		s.deliver()
		select {
		case <-s.wake:
		case <-ticker.C:
		case <-s.ctx.Done():
		}
	}
}

// followStore watches whichever component now has the store's name.
// The app is sent what is there, since it cannot know what it has missed.
func (s *Subscription) followStore() error {
	store, err := Find(s.caller, s.wanted.Store)
	if err == nil && store == s.store {
		return nil
	}
	s.leaveStore()
	if err == nil && s.declared {
		_, err = admit(s.ctx, s.caller, s.wanted)
	}
	if err == nil {
		err = s.watch(s.ctx, store)
	}
	if err != nil {
		return err
	}
	items, err := store.get(s.ctx, s.wanted)
	if err != nil {
		s.store = nil
		return err
	}
	s.trouble = ""
	s.putBack(items)
	deleted := components.ConfigurationItems{} // unless they were just read
	for key := range s.outdated {
		deleted[key] = components.ConfigurationItem{}
	}
	s.putBack(deleted)
	clear(s.outdated)
	return nil
}

// leaveStore ends the watch. What it left pending must not pass for newer than what is read next.
func (s *Subscription) leaveStore() {
	s.unwatch()
	s.store = nil
	s.mu.Lock()
	defer s.mu.Unlock()
	for key := range s.pending {
		s.outdated[key] = true
	}
	clear(s.pending)
}

// putBack makes items pending, unless their keys have changed since.
func (s *Subscription) putBack(items components.ConfigurationItems) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for key, item := range items {
		if _, newer := s.pending[key]; !newer {
			s.pending[key] = item
		}
	}
}

func (s *Subscription) deliver() {
	s.mu.Lock()
	changed := s.pending
	if s.store == nil || len(changed) == 0 {
		s.mu.Unlock()
		return
	}
	s.pending = components.ConfigurationItems{}
	s.mu.Unlock()

	ctx, span := s.caller.Tracer.Begin(s.ctx, telemetry.TraceHeaders{}, telemetry.Consumer, "configuration", s.wanted.Store)
	err := s.store.Deliver(ctx, func(ctx context.Context) error { return s.receive(ctx, s.ID, changed) })
	span.End(err)
	switch {
	case err == nil || s.ctx.Err() != nil:
		s.interruptions = 0
	case fault.Waits(err, s.interruptions):
		if fault.BlameOf(err) == fault.Interruption {
			s.interruptions++
		}
		s.putBack(changed)
	default:
		s.interruptions = 0
		s.logger.WarnContext(ctx, "the app did not take a change to its configuration", "error", err)
	}
}
