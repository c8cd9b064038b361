package wasmapi

import (
	"context"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/block/state"
	"github.com/berth/berth/internal/statequery"
)

func init() {
	provide(abi.OpStateList, func(ctx context.Context, c call, in *abi.StateQuery) (abi.Frame, error) {
		keys, err := c.State.Keys(ctx, c.caller, c.Txn, in.Store, in.Prefix)
		if err != nil {
			return nil, err
		}
		return pageFrame(keys.List(ctx, in.After, int(in.Limit)))
	})
	provide(abi.OpStateQuery, func(ctx context.Context, c call, in *abi.StateQuery) (abi.Frame, error) {
		keys, err := c.State.Keys(ctx, c.caller, c.Txn, in.Store, in.Prefix)
		if err != nil {
			return nil, err
		}
		filter, err := statequery.ParseFilter(in.Filter)
		if err != nil {
			return nil, state.QueryFault(err)
		}
		return pageFrame(keys.Query(ctx, statequery.Query{Filter: filter, Sort: in.Sort, Limit: int(in.Limit), Token: in.After}))
	})
	provide(abi.OpStateGetMany, func(ctx context.Context, c call, in *abi.StateKeys) (abi.Frame, error) {
		return pageFrame(c.State.ReadMany(ctx, c.Txn, in.Store, in.Keys))
	})
}

func pageFrame(page statequery.Page, err error) (abi.Frame, error) {
	frame := &abi.StatePage{Entries: make([]abi.StateEntry, len(page.Entries)), Next: page.Next}
	for i, entry := range page.Entries {
		frame.Entries[i] = abi.StateEntry{Key: entry.Key, Value: entry.Value, ETag: entry.ETag}
	}
	return frame, err
}
