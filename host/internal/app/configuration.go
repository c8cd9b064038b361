package app

import (
	"context"

	"github.com/berth/berth/components"
)

// ConfigurationWatcher is an [App] that declares which settings it watches. Others subscribe through the API.
type ConfigurationWatcher interface {
	Watches() []Watch
	ConfigurationChanged(ctx context.Context, watch Watch, changed components.ConfigurationItems) error
}

// Watch names items of a configuration store, or all of them if it has no keys.
type Watch struct {
	Store    string
	Keys     []string
	Metadata map[string]string
}
