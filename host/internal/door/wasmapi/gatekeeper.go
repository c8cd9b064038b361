package wasmapi

import (
	"context"

	"github.com/berth/berth/abi"
)

func init() {
	provide(abi.OpCheck, func(ctx context.Context, c call, in *abi.Access) (abi.Frame, error) {
		results, _, err := c.Gatekeeper.Check(ctx, c.caller.AppID, []abi.Access{*in}, false)
		if err != nil {
			return nil, err
		}
		return &abi.Decision{Effect: results[0].Effect}, nil
	})
	provide(abi.OpFilter, func(ctx context.Context, c call, in *abi.Access) (abi.Frame, error) {
		condition, err := c.Gatekeeper.Filter(ctx, c.caller.AppID, *in)
		if err != nil {
			return nil, err
		}
		text, err := condition.MarshalJSON()
		return &abi.Filter{Allow: text}, err
	})
}
