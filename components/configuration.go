package components

import (
	"context"
	"fmt"
	"maps"
)

// ConfigurationStore holds settings that apps read and watch. A call's metadata is in [MetadataOf].
type ConfigurationStore interface {
	Component
	// Configuration returns the items that exist among keys, or all of them if there are no keys.
	Configuration(ctx context.Context, keys []string) (ConfigurationItems, error)
	// Watch reports the changes to keys, or to any if there are none, from when it returns until ctx ends.
	// It calls changed from one goroutine at a time. Changes to one key may be merged into the last.
	Watch(ctx context.Context, keys []string, changed func(ConfigurationItems)) error
}

// ConfigurationWriter is a [ConfigurationStore] that an operator can change through the host.
type ConfigurationWriter interface {
	// Configure sets an item, or deletes it if that is the zero item.
	Configure(ctx context.Context, key string, item ConfigurationItem) error
}

// ConfigurationItems are items by key.
type ConfigurationItems map[string]ConfigurationItem

// ConfigurationItem is one setting. As in Dapr, a deleted one is reported as the zero item.
type ConfigurationItem struct {
	Value    string            `json:"value,omitempty"`
	Version  string            `json:"version,omitempty"`
	Metadata map[string]string `json:"metadata,omitempty"`
}

// Since returns what has changed since an earlier reading of the same keys.
func (items ConfigurationItems) Since(earlier ConfigurationItems) ConfigurationItems {
	changes := ConfigurationItems{}
	for key, item := range items {
		if was, existed := earlier[key]; !existed || was.Value != item.Value || was.Version != item.Version || !maps.Equal(was.Metadata, item.Metadata) {
			changes[key] = item
		}
	}
	for key := range earlier {
		if _, exists := items[key]; !exists {
			changes[key] = ConfigurationItem{}
		}
	}
	return changes
}

// MaxConfigurationItems is how many items a store may have for all of them to be read at once.
const MaxConfigurationItems = 10_000

// ErrTooManyItems refuses to read all the items of a larger store.
var ErrTooManyItems = WithFate(Refused, fmt.Errorf("the store has over %d items, so their keys must be named", MaxConfigurationItems))
