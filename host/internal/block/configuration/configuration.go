// Package configuration is the building block for settings that apps read and watch.
package configuration

import (
	"context"
	"net/http"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// maxKeys is how many keys one call may name.
const maxKeys = 10_000

var (
	errNotConfigured = fault.Kind{Code: "ERR_CONFIGURATION_STORE_NOT_CONFIGURED", HTTP: http.StatusInternalServerError, GRPC: codes.FailedPrecondition}
	errNoStore       = fault.Kind{Code: "ERR_CONFIGURATION_STORE_NOT_FOUND", HTTP: http.StatusBadRequest, GRPC: codes.InvalidArgument}
	errGet           = fault.Kind{Code: "ERR_CONFIGURATION_GET", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
	errSubscribe     = fault.Kind{Code: "ERR_CONFIGURATION_SUBSCRIBE", HTTP: http.StatusInternalServerError, GRPC: codes.InvalidArgument}
)

// Store is a configuration store as one app sees it.
type Store struct {
	*scope.Component
	impl components.ConfigurationStore
}

// Bind gives an app its view of a configuration store.
func Bind(component *scope.Component) (scope.Resource, error) {
	return &Store{Component: component, impl: component.Impl.(components.ConfigurationStore)}, nil
}

// Find returns one of the caller's stores.
func Find(caller *scope.Scope, name string) (*Store, error) {
	if store, ok := scope.Lookup[*Store](caller, name); ok {
		return store, nil
	}
	if len(scope.All[*Store](caller)) == 0 {
		return nil, errNotConfigured.Errorf("configuration stores not configured")
	}
	return nil, errNoStore.Errorf("configuration store %s not found", name)
}

// admit returns the store, if the caller may read those items of it.
func admit(ctx context.Context, caller *scope.Scope, wanted app.Watch) (*Store, error) {
	store, err := Find(caller, wanted.Store)
	if err != nil {
		return nil, err
	}
	if len(wanted.Keys) > maxKeys {
		return nil, fault.TooLarge.Errorf("%d keys are over the limit of %d in one call", len(wanted.Keys), maxKeys)
	}
	return store, caller.Guard.Configuration(ctx, wanted.Store, wanted.Keys)
}

// Get reads items. Those that do not exist are left out.
func Get(ctx context.Context, caller *scope.Scope, wanted app.Watch) (components.ConfigurationItems, error) {
	store, err := admit(ctx, caller, wanted)
	if err != nil {
		return nil, err
	}
	items, err := store.get(ctx, wanted)
	if err != nil {
		return nil, errGet.Errorf("failed to get %s from Configuration store %s: %w", wanted.Keys, store.Name, err)
	}
	return items, nil
}

func (s *Store) get(ctx context.Context, wanted app.Watch) (items components.ConfigurationItems, err error) {
	err = s.Call(components.WithMetadata(ctx, wanted.Metadata), "get", func(ctx context.Context) (err error) {
		items, err = s.impl.Configuration(ctx, wanted.Keys)
		return err
	})
	return items, err
}

// Set changes an item for an operator, or deletes it if it is the zero item.
func (s *Store) Set(ctx context.Context, key string, item components.ConfigurationItem) error {
	writer, ok := s.impl.(components.ConfigurationWriter)
	if !ok {
		return fault.Unsupported.Errorf("configuration store %s is a %s, which is changed with its own tools", s.Name, s.Type)
	}
	return s.Call(ctx, "set", func(ctx context.Context) error { return writer.Configure(ctx, key, item) })
}
