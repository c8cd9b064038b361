package crypto

import (
	"context"
	"errors"
	"fmt"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/keys"
	"github.com/berth/berth/host/internal/scope"
)

// BuiltinType is the component that takes its keys from a secret store.
const BuiltinType = "crypto.builtin"

// builtin only names that store. Apps share open components, but each app has
// its own store of that name, and a reload may replace it.
type builtin struct{ secretStore string }

func (builtin) Close() error { return nil }

// OpenBuiltin opens a component of [BuiltinType].
func OpenBuiltin(spec components.Spec) (components.Component, error) {
	return builtin{spec.Options.Get("secretStore")}, nil
}

// CheckSecretStore reports a component of [BuiltinType] whose secret store is not among the app's.
func CheckSecretStore(componentType string, options components.Options, among map[string]scope.Resource) error {
	if componentType != BuiltinType {
		return nil
	}
	_, err := builtin{options.Get("secretStore")}.find(among)
	return err
}

func (b builtin) find(among map[string]scope.Resource) (components.SecretStore, error) {
	if b.secretStore == "" {
		return nil, errors.New("option secretStore is required: the secret store that holds the keys")
	}
	if resource := among[b.secretStore]; resource != nil {
		if store, ok := resource.Base().Impl.(components.SecretStore); ok {
			return store, nil
		}
	}
	return nil, fmt.Errorf("option secretStore names %s, which is not a secret store in this app's scope", b.secretStore)
}

func storeOf(component *scope.Component) keys.Store {
	b, fromSecrets := component.Impl.(builtin)
	if !fromSecrets {
		return component.Impl.(keys.Store)
	}
	// The app's secret scopes do not apply, so that it can use a key that it may not read.
	return keys.FromSecrets(func(ctx context.Context) (map[string]components.Secret, error) {
		store, err := b.find(component.Owner.Resources().Components)
		if err != nil {
			return nil, err
		}
		return store.Secrets(ctx)
	})
}
