package wasmapi

import (
	"context"
	"time"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/block/lock"
)

func init() {
	provide(abi.OpLock, func(ctx context.Context, c call, in *abi.Lock) (abi.Frame, error) {
		token, ok, err := lock.Acquire(ctx, c.caller, lockRequest(in))
		return &abi.LockResult{OK: ok, Token: int64(token)}, err
	})
	provide(abi.OpLockRenew, func(ctx context.Context, c call, in *abi.Lock) (abi.Frame, error) {
		status, err := lock.Renew(ctx, c.caller, lockRequest(in))
		return &abi.LockResult{OK: status == components.LockOK}, err
	})
	provide(abi.OpUnlock, func(ctx context.Context, c call, in *abi.Lock) (abi.Frame, error) {
		status, err := lock.Release(ctx, c.caller, lockRequest(in))
		return &abi.LockResult{OK: status == components.LockOK}, err
	})
}

func lockRequest(in *abi.Lock) lock.Request {
	return lock.Request{Store: in.Store, Resource: in.Resource, Owner: in.Owner, Lease: millis(in.LeaseMillis), Wait: millis(in.WaitMillis)}
}

// millis saturates, so that a huge number is refused as such and does not wrap around.
func millis(n int64) time.Duration {
	const most = int64(1<<63-1) / int64(time.Millisecond)
	return time.Duration(min(max(n, -most), most)) * time.Millisecond
}
