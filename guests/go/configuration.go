package berth

import (
	"github.com/berth/berth/abi"
	"github.com/berth/berth/guests/go/internal/link"
)

// Configuration names a configuration store.
type Configuration string

// Setting is an item of a configuration store. One that has been deleted has no Value.
type Setting struct {
	Value, Version string
	Metadata       map[string]string
}

// WatchHandler takes the settings that have changed, by key. It is a transaction, and runs on each host that has the app.
type WatchHandler func(changed map[string]Setting) error

var watchHandlers []WatchHandler

// Get returns the settings that exist among keys, or all of them if there are no keys.
func (c Configuration) Get(keys ...string) (map[string]Setting, error) {
	var reply abi.Configuration
	err := link.Call(abi.OpConfiguration, &abi.ConfigurationKeys{Store: string(c), Keys: keys}, &reply)
	return settingsOf(reply.Items), err
}

// Watch registers a handler for changes to keys, or to any if there are none.
// It is also called with the settings as they are when a host starts to watch.
func (c Configuration) Watch(handler WatchHandler, keys ...string) {
	link.Handle(abi.CallConfiguration, func(in *abi.Configuration) (abi.Frame, error) {
		return nil, watchHandlers[in.Handler](settingsOf(in.Items))
	})
	link.Manifest.Watches = append(link.Manifest.Watches, abi.ConfigurationKeys{Store: string(c), Keys: keys})
	watchHandlers = append(watchHandlers, handler)
}

func settingsOf(items []abi.ConfigurationItem) map[string]Setting {
	settings := make(map[string]Setting, len(items))
	for _, item := range items {
		settings[item.Key] = Setting{item.Value, item.Version, toMap(item.Metadata)}
	}
	return settings
}
