package pubsub

import (
	"context"
	"errors"
	"slices"

	"github.com/berth/berth/host/internal/policy/resiliency"
	"github.com/berth/berth/host/internal/wire/fault"
)

// attemptUnderPolicy is attempt under the broker's inbound policy. Only what has
// failed is sent again. While the breaker is open this waits, and since that
// keeps its worker, the group soon receives no more.
func (m *Member) attemptUnderPolicy(batch []*delivery) {
	ctx, policy := batch[0].ctx, m.broker.Policy(resiliency.Inbound)
	if policy == nil {
		m.attempt(ctx, batch)
		return
	}
	pending := slices.Clone(batch)
	err := policy.RunPatiently(ctx, func(ctx context.Context) error {
		m.attempt(ctx, pending)
		if pending = slices.DeleteFunc(pending, func(d *delivery) bool { return !d.failed() }); len(pending) == 0 {
			return nil
		}
		failure := pending[0].outcome
		if fault.BlameOf(failure) == fault.Outage {
			return resiliency.Permanent(failure) // settle waits, without counting it against the app
		}
		if status, ok := errors.AsType[*fault.StatusError](failure); ok {
			return &resiliency.StatusError{Code: status.Status, Err: failure}
		}
		return failure
	})
	for _, d := range pending {
		if d.outcome == nil {
			d.outcome = err // the member left before its turn came, and nil would acknowledge it
		}
	}
}
