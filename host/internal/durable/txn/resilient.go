package txn

import (
	"context"
	"errors"
	"fmt"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/policy/resiliency"
	"github.com/berth/berth/host/internal/scope"
)

// chiefComponent returns the component whose resiliency policy a commit to the
// anchor follows: the first that it changes, or else reads. There may be none.
func chiefComponent(steps []step, anchor components.Backend) (chief *scope.Component) {
	for i := range steps {
		switch s := &steps[i]; {
		case s.backend != anchor || s.target == nil:
		case s.Message != nil || s.writesState():
			return s.target
		case chief == nil:
			chief = s.target
		}
	}
	return chief
}

// commitVia makes a write that has no mark, as a call to a component whose policy may retry it.
func commitVia(ctx context.Context, component *scope.Component, operation string, commit func(context.Context) error) error {
	var earlier error
	return component.Call(ctx, operation, func(ctx context.Context) error {
		err := commit(ctx)
		if earlier != nil && errors.Is(err, components.ErrConflict) {
			// The conflict may be with the earlier attempt, and then running the handler again would repeat it.
			return resiliency.Permanent(fmt.Errorf("%w: %w", errUnknowable, earlier))
		}
		if components.FateOf(err) == components.InDoubt {
			earlier = err
		}
		return err
	})
}
