package scheduler

import (
	"context"
	"errors"
	"fmt"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/fault"
	"github.com/berth/berth/host/internal/resiliency"
	"github.com/berth/berth/host/internal/telemetry"
	"github.com/berth/berth/host/internal/txn"
)

// Guarded makes a [Worker]'s call to its app, in a new trace, under a resiliency
// policy's timeout and breaker. Retrying is left to the task's failure policy,
// and an app that has no room or whose breaker is open uses up no retries.
func Guarded(ctx context.Context, policy *resiliency.Policy, call func(context.Context) error) error {
	err := policy.Run(telemetry.Continue(ctx, telemetry.TraceHeaders{}), func(ctx context.Context) error {
		err := call(ctx)
		if errors.Is(err, txn.ErrSuperseded) || fault.KindOf(err) == fault.Busy {
			return resiliency.Permanent(err)
		}
		if failure, ok := errors.AsType[*app.StatusError](err); ok {
			err = &resiliency.StatusError{Code: failure.Status, Err: err}
		}
		return resiliency.Final(err)
	})
	if _, refused := errors.AsType[*resiliency.RefusedError](err); refused || fault.KindOf(err) == fault.Busy {
		return fmt.Errorf("%w: %w", ErrLater, err)
	}
	return err
}
