package wasmapp

import (
	"context"
	"errors"
	"reflect"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
)

// Watches implements app.ConfigurationWatcher.
func (a *App) Watches() []app.Watch { return a.Module().watches() }

func (m *Module) watches() (watches []app.Watch) {
	for _, declared := range m.Manifest.Watches {
		watches = append(watches, app.Watch{Store: declared.Store, Keys: declared.Keys, Metadata: app.PairMap(declared.Metadata)})
	}
	return watches
}

// ConfigurationChanged implements app.ConfigurationWatcher. It calls each handler that asked for that watch.
func (a *App) ConfigurationChanged(ctx context.Context, watch app.Watch, changed components.ConfigurationItems) error {
	m, err := a.admit()
	if err != nil {
		return err
	}
	defer m.pool.Leave()
	for handler, declared := range m.watches() {
		if reflect.DeepEqual(declared, watch) {
			frame := &abi.Configuration{Handler: int64(handler), Items: app.ItemFrames(changed)}
			_, failure := transact[abi.Empty](ctx, m, nil, abi.CallConfiguration, frame, nil)
			err = errors.Join(err, failure)
		}
	}
	return err
}
