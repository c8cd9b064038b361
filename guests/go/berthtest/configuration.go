package berthtest

import (
	"errors"
	"slices"

	"github.com/berth/berth/abi"
	berth "github.com/berth/berth/guests/go"
	"github.com/berth/berth/guests/go/internal/link"
)

// Configure sets an item, or deletes it if the value is empty. It calls the handlers that watch the item, and returns their errors.
func (h *Host) Configure(store berth.Configuration, key, value string) (err error) {
	item := abi.ConfigurationItem{Key: key, Value: value}
	items := slices.DeleteFunc(h.settings[store], func(other abi.ConfigurationItem) bool { return other.Key == key })
	if value != "" {
		items = append(items, item)
	}
	h.settings[store] = items
	for i, watch := range link.Manifest.Watches {
		if watch.Store == string(store) && names(watch.Keys, key) {
			err = errors.Join(err, h.runFor(owner{}, abi.CallConfiguration, &abi.Configuration{Handler: int64(i), Items: []abi.ConfigurationItem{item}}, nil))
		}
	}
	return err
}

func names(keys []string, key string) bool { return len(keys) == 0 || slices.Contains(keys, key) }

func init() {
	provide(abi.OpConfiguration, func(h *Host, in *abi.ConfigurationKeys) (abi.Frame, *abi.Error) {
		items := slices.Clone(h.settings[berth.Configuration(in.Store)])
		return &abi.Configuration{Items: slices.DeleteFunc(items, func(item abi.ConfigurationItem) bool { return !names(in.Keys, item.Key) })}, nil
	})
}
