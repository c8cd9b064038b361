package actors

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/block/state"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// maxDaprPartitions bounds the keys that a damaged count could make the import read.
const maxDaprPartitions = 100_000

var errUnreadable = errors.New("it is not in Dapr's form")

// daprStore is the state store in which Dapr, before it had a scheduler, kept a type's reminders.
type daprStore struct {
	components.StateStore
	actorType string
}

func daprKey(parts ...string) string { return strings.Join(parts, state.Separator) }

// importFromDapr copies the type's reminders from the app's actor state store,
// and leaves Dapr's keys as they are. Nothing fires until it has finished, and
// it replaces nothing, so it can be cut short and run again.
func (x *reminderIndex) importFromDapr(ctx context.Context, owner *scope.Scope) error {
	store, err := state.ActorStore(owner)
	if err != nil {
		return nil // without one there is nothing to import
	}
	source := daprStore{store.Impl.(components.StateStore), x.actorType}
	reminders, partitions, err := source.read(ctx)
	if errors.Is(err, errUnreadable) {
		owner.Logger.Error("Dapr's reminders were not imported; the next start tries again", "actor_type", x.actorType, "error", err)
		return nil
	} else if err != nil || len(reminders) == 0 {
		return fault.OfBackend(err)
	}

	if err := x.raise(ctx, min(max(partitions, 1), app.MaxReminderPartitions)); err != nil {
		return err
	}
	l, err := x.load(ctx)
	if err != nil || l.Imported {
		return err
	}
	for page := range slices.Chunk(reminders, movePage) {
		var copies errgroup.Group
		for _, reminder := range page {
			copies.Go(func() error { return l.adopt(ctx, owner, source, reminder) })
		}
		if err := copies.Wait(); err != nil {
			return err
		}
	}
	// This fails if the layout has changed, which may have turned some copies away.
	l.Imported = true
	if err := l.save(ctx); err != nil {
		return err
	}
	owner.Logger.Info("Dapr's reminders have been imported", "actor_type", x.actorType, "found", len(reminders))
	return nil
}

func (l layout) adopt(ctx context.Context, owner *scope.Scope, source daprStore, reminder daprReminder) error {
	track, err := source.Get(ctx, daprKey(source.actorType, reminder.ActorID, reminder.Name))
	if err != nil {
		return err
	}
	task, err := reminder.task(source.actorType, track.Value, l.index.scheduler.Now(ctx))
	if err != nil {
		owner.Logger.Error("one of Dapr's reminders was not imported", "actor_type", source.actorType, "id", reminder.ActorID, "name", reminder.Name, "error", err)
	}
	if task == nil {
		return nil
	}
	if err := l.index.scheduler.Commit(ctx, append(l.put(task, false), l.unchanged())...); !errors.Is(err, components.ErrConflict) {
		return err
	}
	return nil
}

func (s daprStore) read(ctx context.Context) (reminders []daprReminder, partitions int, err error) {
	var metadata struct {
		ID        string `json:"id"`
		Reminders struct {
			Partitions int `json:"partitionCount"`
		} `json:"actorRemindersMetadata"`
	}
	key := daprKey("actors", s.actorType, "metadata")
	item, err := s.Get(ctx, key)
	if err != nil {
		return nil, 0, err
	}
	if item.Found && json.Unmarshal(item.Value, &metadata) != nil || metadata.Reminders.Partitions > maxDaprPartitions {
		return nil, 0, fmt.Errorf("key %s: %w", key, errUnreadable)
	}
	keys := []string{daprKey("actors", s.actorType)}
	if partitions = metadata.Reminders.Partitions; partitions > 0 {
		keys = nil // Dapr leaves the unpartitioned list behind, out of date
		for n := 1; n <= partitions; n++ {
			keys = append(keys, daprKey("actors", s.actorType, metadata.ID, "reminders", strconv.Itoa(n)))
		}
	}
	for _, key := range keys {
		item, err := s.Get(ctx, key)
		if err != nil {
			return nil, 0, err
		}
		list, err := decodeDaprReminders(item.Value)
		if err != nil {
			return nil, 0, fmt.Errorf("key %s: %w: %w", key, errUnreadable, err)
		}
		reminders = append(reminders, list...)
	}
	return reminders, partitions, nil
}

// task returns the reminder as a task, or nil if it has no firings left.
// track is Dapr's record of its last firing, if there is one.
func (r daprReminder) task(actorType string, track []byte, now time.Time) (*scheduler.Task, error) {
	if err := checkNamed(app.ActorID{Type: actorType, ID: r.ActorID}, "reminder name", r.Name); err != nil {
		return nil, err
	}
	// Dapr's registeredTime is that of the first firing.
	timing, err := Alarm{DueTime: cmp.Or(r.RegisteredTime, r.DueTime), Period: r.Period, TTL: r.ExpirationTime}.timing()
	if err != nil {
		return nil, err
	}
	spec := scheduler.Spec{Timing: timing}
	if string(r.Data) != "null" {
		spec.Data = r.Data
	}
	task, err := scheduler.NewTask(reminderKey(r.ActorID, r.Name), spec, now)
	if err != nil {
		return nil, err
	}
	task.DueTime = r.DueTime

	var fired struct {
		Last string `json:"lastFiredTime"`
		Left int    `json:"repetitionLeft"`
	}
	_ = json.Unmarshal(track, &fired) // without a readable track, it has not fired
	last, err := time.Parse(time.RFC3339, fired.Last)
	if err != nil || last.Before(task.Next.Truncate(time.Second)) { // or the track is an earlier reminder's
		return task, nil
	}
	plan := task.Plan
	plan.Next = last
	if plan.Repeats > 0 {
		plan.Fired = max(plan.Repeats-fired.Left, 0)
	}
	plan, more := plan.Skip(last)
	if !more || plan.Repeats > 0 && fired.Left <= 0 {
		return nil, nil
	}
	task.Follow(plan)
	return task, nil
}
