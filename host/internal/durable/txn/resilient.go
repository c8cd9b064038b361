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

// commitVia makes a commit as a call to the component, which may retry it.
func commitVia(ctx context.Context, component *scope.Component, commit func(context.Context) error) error {
	if component == nil {
		return commit(ctx)
	}
	var earlier error
	return component.Call(ctx, "commit", func(ctx context.Context) error {
		err := commit(ctx)
		if earlier != nil && errors.Is(err, components.ErrConflict) {
			// The conflict may be with the earlier attempt, and then running the handler again would repeat it.
			return resiliency.Permanent(fmt.Errorf("it is not known whether the commit took effect: %w", earlier))
		}
		earlier = err
		return err
	})
}
