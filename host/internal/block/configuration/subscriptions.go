package configuration

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/google/uuid"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// maxSubscriptions is how many one replica may have.
const maxSubscriptions = 1000

// Receiver takes a subscription's changes, one call at a time.
type Receiver func(ctx context.Context, id string, changed components.ConfigurationItems) error

// Subscriptions holds one replica's. The zero value is ready to use.
type Subscriptions struct {
	mu     sync.Mutex
	open   map[string]*Subscription
	closed bool
}

// Subscribe has receive told of changes from now on, until the subscription is ended.
func (all *Subscriptions) Subscribe(ctx context.Context, caller *scope.Scope, wanted app.Watch, receive Receiver) (*Subscription, error) {
	store, err := admit(ctx, caller, wanted)
	if err != nil {
		return nil, err
	}
	s := newSubscription(uuid.NewString(), caller, wanted, receive)
	if err := s.watch(ctx, store); err != nil {
		s.cancel()
		return nil, errSubscribe.Errorf("failed to subscribe %s from Configuration store %s: %w", wanted.Keys, store.Name, err)
	}
	all.mu.Lock()
	defer all.mu.Unlock()
	return s, all.start(s)
}

// start runs a subscription. The caller holds all.mu.
func (all *Subscriptions) start(s *Subscription) error {
	if all.closed {
		s.cancel()
		return fault.ErrClosing
	}
	if len(all.open) >= maxSubscriptions {
		s.cancel()
		return fault.Busy.Errorf("the app has %d subscriptions to configuration, which is the limit", maxSubscriptions)
	}
	if all.open == nil {
		all.open = map[string]*Subscription{}
	}
	all.open[s.ID] = s
	go s.run()
	return nil
}

// Unsubscribe ends a subscription. It does not wait for a delivery in progress, which may be the caller.
func (all *Subscriptions) Unsubscribe(id string) error {
	all.mu.Lock()
	defer all.mu.Unlock()
	s := all.open[id]
	if s == nil || s.declared {
		return fmt.Errorf("failed to unsubscribe to configuration request %s: subscription does not exist", id)
	}
	delete(all.open, id)
	s.cancel()
	return nil
}

// Declare runs the watches that a replica's app declares, in place of those that it declared before. The replica may be nil.
func (all *Subscriptions) Declare(replica *app.Replica) {
	wanted := map[string]*Subscription{}
	if replica != nil {
		if watcher, ok := replica.App.(app.ConfigurationWatcher); ok {
			for _, watch := range watcher.Watches() {
				s := newSubscription(fmt.Sprintf("%q", watch), replica.Scope, watch, func(ctx context.Context, _ string, changed components.ConfigurationItems) error {
					return watcher.ConfigurationChanged(ctx, watch, changed)
				})
				s.declared, wanted[s.ID] = true, s
			}
		}
	}
	all.mu.Lock()
	defer all.mu.Unlock()
	for id, s := range all.open {
		if s.declared && wanted[id] == nil {
			delete(all.open, id)
			s.cancel()
		}
	}
	for id, s := range wanted {
		if all.open[id] != nil || all.closed {
			continue
		}
		if err := all.start(s); err != nil {
			s.logger.Error("a watch is not running", "error", err)
		}
	}
}

// Close ends every subscription, and refuses new ones.
func (all *Subscriptions) Close() {
	all.mu.Lock()
	defer all.mu.Unlock()
	for _, s := range all.open {
		s.cancel()
	}
	all.open, all.closed = nil, true
}

// ToRoutes returns a receiver that posts each change to the app, at Dapr's route for it.
func ToRoutes(replica *app.Replica, store string) Receiver {
	post := func(ctx context.Context, id, key string, item components.ConfigurationItem) error {
		body, err := json.Marshal(struct {
			ID    string                        `json:"id"`
			Items components.ConfigurationItems `json:"items"`
		}{id, components.ConfigurationItems{key: item}})
		if err != nil {
			return err
		}
		// All of a key is one segment, so that none can lead to another of the app's routes.
		segment := url.PathEscape(key)
		if strings.Trim(key, ".") == "" {
			segment = strings.ReplaceAll(key, ".", "%2E")
		}
		response, err := replica.App.Invoke(ctx, &app.Request{
			Method: http.MethodPost, Path: Route(store) + segment, Header: http.Header{"Content-Type": {"application/json"}}, Body: app.Body{Bytes: body},
		})
		if err != nil {
			return err
		}
		response.Body.Close()
		return app.StatusFailure(response.Status, nil)
	}
	return func(ctx context.Context, id string, changed components.ConfigurationItems) (failures error) {
		if err := replica.Await(ctx, app.Healthy); err != nil {
			return err
		}
		for _, key := range slices.Sorted(maps.Keys(changed)) {
			if err := post(ctx, id, key, changed[key]); err != nil {
				failures = cmp.Or(failures, err)
			} else {
				delete(changed, key) // a retry is for the others
			}
		}
		return failures
	}
}

// Route returns the path under which an app is sent a store's changes.
func Route(store string) string { return "/configuration/" + url.PathEscape(store) + "/" }
