package catalog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/block/secrets"
	"github.com/berth/berth/host/internal/config"
)

// leftOut is why a host starts without a resource, where Dapr would start too.
type leftOut struct{ error }

func (l leftOut) Unwrap() error { return l.error }

var (
	errNoStoreNamed = errors.New("a secretKeyRef needs auth.secretStore to name a secret store")
	errNoStore      = errors.New("which is not a secret store in this app's scope")
)

// guardOptions are those without which a component would be open to more than was meant.
const guardOptions = `primaryEncryptionKey secondaryEncryptionKey keyPrefix allowedKeys
	allowedTopics protectedTopics publishingScopes subscriptionScopes`

func guards(option string) bool {
	return slices.ContainsFunc(strings.Fields(guardOptions), func(name string) bool { return strings.EqualFold(name, option) })
}

// values is a resource's options or headers, with their secrets and variables looked up.
type values struct {
	options, secretNames components.Options
	// lacking says why some hold what the file has in place of a secret.
	lacking []error
}

// resolveAll goes on, as Dapr does, without a secret that cannot be had. A resource
// whose secret store is not there is left out, and one that would go unguarded is an error.
func (ld *loader) resolveAll(ctx context.Context, items []config.Item, storeName string, opened *Loaded) (values, error) {
	v := values{options: components.Options{}, secretNames: components.Options{}}
	for _, item := range items {
		value, err := ld.resolve(ctx, item.Source, storeName, opened)
		if err != nil {
			if err = fmt.Errorf("%s: %w", item.Name, err); errors.Is(err, errNoStore) {
				return v, leftOut{err}
			} else if guards(item.Name) {
				return v, err
			}
			value, v.lacking = string(item.Value), append(v.lacking, err)
		} else if ref := item.Secret(); ref != nil {
			v.secretNames[item.Name] = ref.Name
		}
		v.options[item.Name] = value
	}
	return v, nil
}

// resolve returns a value from the file, the environment or a secret store that is already open.
func (ld *loader) resolve(ctx context.Context, source config.Source, storeName string, opened *Loaded) (string, error) {
	ref := source.Secret()
	switch variable := source.Variable(); {
	case isOwnVariable(variable):
		return "", fmt.Errorf("an envRef may not read %s", variable)
	case variable != "":
		return ld.spec.Getenv(variable), nil
	case ref == nil:
		return string(source.Value), nil
	case storeName == "":
		return "", errNoStoreNamed
	}
	store, ok := opened.Components[storeName].(*secrets.Store)
	if !ok {
		return "", fmt.Errorf("auth.secretStore names %s, %w", storeName, errNoStore)
	}
	secret, err := store.Impl.(components.SecretStore).Secret(ctx, ref.Name)
	if err != nil {
		return "", fmt.Errorf("secret %s in %s: %w", ref.Name, storeName, err)
	}
	value, ok := secret[ref.Key]
	if !ok {
		return "", fmt.Errorf("secret %s in %s has no key %s", ref.Name, storeName, ref.Key)
	}
	return value, nil
}

// isOwnVariable reports whether a variable may hold one of the sidecar's tokens.
func isOwnVariable(name string) bool {
	name = strings.ToUpper(name)
	return name == "APP_API_TOKEN" || name == "BERTH_ADMIN_TOKEN" || strings.HasPrefix(name, "DAPR_")
}

// expand fills in the placeholders that Dapr allows in a component's options.
func (ld *loader) expand(value string) string {
	for strings.Contains(value, "{uuid}") {
		value = strings.Replace(value, "{uuid}", uuid.NewString(), 1)
	}
	if !strings.Contains(value, "{") {
		return value
	}
	return strings.NewReplacer(
		"{appID}", ld.spec.ID,
		"{podName}", ld.spec.Getenv("POD_NAME"),
		"{namespace}", ld.scope.Namespace+"."+ld.spec.ID,
	).Replace(value)
}
