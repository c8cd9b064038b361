package wasmapi

import (
	"context"
	"slices"
	"time"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/block/sql"
	"github.com/berth/berth/host/internal/wire/fault"
)

func init() {
	provide(abi.OpSQL, func(ctx context.Context, c call, in *abi.Statement) (abi.Frame, error) {
		if !slices.Contains(c.Grants.SQL, in.Store) {
			return nil, fault.Denied.Errorf("the app has no grant for SQL on this store; deploy it with --allow-sql %s", in.Store)
		}
		limits := sql.Limits{Deadline: time.Now().Add(c.Limits.Deadline), Bytes: int(c.Limits.Body)}
		if deadline, ok := ctx.Deadline(); ok && deadline.Before(limits.Deadline) {
			limits.Deadline = deadline
		}
		return sql.Run(ctx, c.Txn, in, limits)
	})
}
