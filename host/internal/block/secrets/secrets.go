// Package secrets is the building block for reading secrets.
package secrets

import (
	"context"
	"maps"
	"net/http"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

var (
	errNotConfigured = fault.Kind{Code: "ERR_SECRET_STORES_NOT_CONFIGURED", HTTP: http.StatusInternalServerError, GRPC: codes.FailedPrecondition}
	errNoStore       = fault.Kind{Code: "ERR_SECRET_STORE_NOT_FOUND", HTTP: http.StatusUnauthorized, GRPC: codes.InvalidArgument}
	errGet           = fault.Kind{Code: "ERR_SECRET_GET", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}
)

// Store is a secret store as one app sees it.
type Store struct {
	*scope.Component
	impl components.SecretStore
}

// Bind gives an app its view of a secret store.
func Bind(component *scope.Component) (scope.Resource, error) {
	return &Store{Component: component, impl: component.Impl.(components.SecretStore)}, nil
}

// Get reads a secret, if the app's secret scopes allow it.
func Get(ctx context.Context, caller *scope.Scope, storeName, name string) (secret components.Secret, err error) {
	store, err := find(caller, storeName)
	if err != nil {
		return nil, err
	}
	if !caller.Current().Secrets.Allows(storeName, name) {
		return nil, fault.Denied.Errorf("access denied by policy to get %q from %q", name, storeName)
	}
	err = store.Call(ctx, "get", func(ctx context.Context) (err error) {
		secret, err = store.impl.Secret(ctx, name)
		return err
	})
	if err != nil {
		return nil, errGet.Errorf("failed getting secret with key %s from secret store %s: %w", name, storeName, err)
	}
	return secret, nil
}

// GetAll reads every secret that the app's secret scopes allow.
func GetAll(ctx context.Context, caller *scope.Scope, storeName string) (all map[string]components.Secret, err error) {
	store, err := find(caller, storeName)
	if err != nil {
		return nil, err
	}
	err = store.Call(ctx, "bulk_get", func(ctx context.Context) (err error) {
		all, err = store.impl.Secrets(ctx)
		return err
	})
	if err != nil {
		return nil, errGet.Errorf("failed getting secrets from secret store %s: %w", storeName, err)
	}
	allowed := map[string]components.Secret{}
	maps.Copy(allowed, all)
	scopes := caller.Current().Secrets
	maps.DeleteFunc(allowed, func(name string, _ components.Secret) bool { return !scopes.Allows(storeName, name) })
	return allowed, nil
}

func find(caller *scope.Scope, name string) (*Store, error) {
	if store, ok := scope.Lookup[*Store](caller, name); ok {
		return store, nil
	}
	if len(scope.All[*Store](caller)) == 0 {
		return nil, errNotConfigured.Errorf("secret store is not configured")
	}
	return nil, errNoStore.Errorf("failed finding secret store with key %s", name)
}
