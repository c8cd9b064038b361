package wasmapi

import (
	"context"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/block/configuration"
	"github.com/berth/berth/host/internal/wire/fault"
)

func init() {
	provide(abi.OpConfiguration, func(ctx context.Context, c call, in *abi.ConfigurationKeys) (abi.Frame, error) {
		items, err := configuration.Get(ctx, c.caller, app.Watch{Store: in.Store, Keys: in.Keys, Metadata: app.PairMap(in.Metadata)})
		reply := &abi.Configuration{Items: app.ItemFrames(items)}
		if size := int64(abi.Size(reply)); size > c.Limits.Body {
			return nil, fault.TooLarge.Errorf("the items have %d bytes, which is over the app's body limit of %d", size, c.Limits.Body)
		}
		return reply, err
	})
}
