package jobs

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/scope"
)

// Declare checks the jobs that an app's next version declares, and returns what puts them in place of the
// earlier version's. A job that is already as declared is left alone, so that deploying never puts off its next run.
func (s *Service) Declare(ctx context.Context, caller *scope.Scope, earlier, next []Request) (apply func(context.Context) error, err error) {
	var changes []components.RecordOp
	for _, r := range next {
		r.Overwrite = true
		put, err := s.prepare(ctx, caller, r)
		if err != nil {
			return nil, fmt.Errorf("job %s: %w", r.Name, err)
		}
		stored, err := s.Find(ctx, caller, r.Name)
		if err != nil {
			return nil, err
		}
		if stored == nil || stored.Timing != r.Timing || !bytes.Equal(stored.Data, r.Data) {
			changes = append(changes, put)
		}
	}
	for _, r := range earlier {
		if !slices.ContainsFunc(next, func(kept Request) bool { return kept.Name == r.Name }) {
			changes = append(changes, scheduler.Delete(queueOf(caller).Table, r.Name))
		}
	}
	return func(ctx context.Context) error {
		if len(changes) == 0 {
			return nil
		}
		return errSchedule.Wrap(s.Scheduler.Commit(ctx, changes...))
	}, nil
}
