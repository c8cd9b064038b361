package wasmapi

import (
	"context"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/app/wasmapp"
	"github.com/berth/berth/host/internal/block/secrets"
	"github.com/berth/berth/host/internal/wire/fault"
)

func init() {
	provide(abi.OpSecret, func(ctx context.Context, c call, in *abi.SecretName) (abi.Frame, error) {
		if !wasmapp.Covers(c.Grants.Secrets, in.Store, in.Name) {
			return nil, fault.Denied.Errorf("the app has no grant for this secret; deploy it with --allow-secret %s/%s", in.Store, in.Name)
		}
		secret, err := secrets.Get(ctx, c.caller, in.Store, in.Name)
		reply := new(abi.Secret)
		for name, value := range secret {
			reply.Values = append(reply.Values, abi.Pair{Name: name, Value: value})
		}
		return reply, err
	})
}
