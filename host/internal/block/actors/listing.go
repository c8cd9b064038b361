package actors

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// MaxListed is the most reminders that one call lists.
const MaxListed = 10_000

// Reminder is a stored reminder, with the actor that it is for.
type Reminder struct {
	*scheduler.Task
	ActorID, Name string
}

// ListReminders returns the reminders of one of the caller's actors or, with an empty id, of its whole type.
func (s *Service) ListReminders(ctx context.Context, caller *scope.Scope, actor app.ActorID) ([]Reminder, error) {
	found := map[string]*scheduler.Task{} // one that moves during the walk is met twice
	err := s.eachPartition(ctx, caller, actor, func(table, prefix string) error {
		for after := ""; ; {
			tasks, err := s.Scheduler.List(ctx, table, prefix, after, movePage)
			for _, task := range tasks {
				if after = task.Key; !task.IsRetry() {
					found[task.Key] = task
				}
			}
			if len(found) > MaxListed {
				return fault.TooLarge.Errorf("type %s has more than %d reminders; list those of one actor", actor.Type, MaxListed)
			}
			if len(tasks) < movePage {
				return err
			}
		}
	})
	if err != nil {
		return nil, errReminderGet.Wrap(err)
	}
	reminders := make([]Reminder, 0, len(found))
	for _, key := range slices.Sorted(maps.Keys(found)) {
		id, name := SplitReminderKey(key)
		reminders = append(reminders, Reminder{found[key], id, name})
	}
	return reminders, nil
}

// DeleteReminders deletes what ListReminders would list, however many.
func (s *Service) DeleteReminders(ctx context.Context, caller *scope.Scope, actor app.ActorID) error {
	return errReminderDelete.Wrap(s.eachPartition(ctx, caller, actor, func(table, prefix string) error {
		_, err := s.Scheduler.DeletePrefix(ctx, table, prefix)
		return err
	}))
}

// eachPartition visits a type's tables. While reminders are moving to new
// partitions it goes round twice, since one may move into a table already visited.
func (s *Service) eachPartition(ctx context.Context, caller *scope.Scope, actor app.ActorID, visit func(table, prefix string) error) error {
	prefix := ""
	if actor.ID != "" {
		prefix = reminderKey(actor.ID, "")
	}
	l, err := s.layoutFor(ctx, caller, app.ActorID{Type: actor.Type, ID: cmp.Or(actor.ID, "every")}, "every")
	if err != nil {
		return err
	}
	visits := l.count()
	if l.Moving {
		visits *= 2
	}
	for i := range visits {
		if err := visit(l.index.table(i%l.count()), prefix); err != nil {
			return err
		}
	}
	return nil
}
