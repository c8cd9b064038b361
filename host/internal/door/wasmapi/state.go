package wasmapi

import (
	"bytes"
	"context"
	"strconv"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/block/state"
)

func init() {
	provide(abi.OpStateGet, func(ctx context.Context, c call, in *abi.StateKey) (abi.Frame, error) {
		item, err := c.State.Read(ctx, c.Txn, in.Store, in.Key)
		return &abi.StateItem{Found: item.Found, Value: item.Value, ETag: item.ETag}, err
	})
	provide(abi.OpStateWrite, func(ctx context.Context, c call, in *abi.StateWrite) (abi.Frame, error) {
		// A copy, or the write would hold on to a frame of any size that no limit counts.
		write := state.Write{Key: in.Key, Value: bytes.Clone(in.Value), Delete: in.Delete}
		if in.TTLSeconds != 0 {
			write.Metadata = map[string]string{"ttlInSeconds": strconv.FormatInt(in.TTLSeconds, 10)}
		}
		return nil, c.State.Stage(ctx, c.Txn, in.Store, write)
	})
}
