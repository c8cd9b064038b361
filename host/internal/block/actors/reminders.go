package actors

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strings"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

var (
	errNotHosted       = fault.Kind{Code: "ERR_ACTOR_REMINDER_NON_HOSTED", HTTP: http.StatusForbidden, GRPC: codes.PermissionDenied}
	errReminderTaken   = fault.Kind{Code: "ERR_ACTOR_REMINDER_ALREADY_EXISTS", HTTP: http.StatusConflict, GRPC: codes.AlreadyExists}
	errNoReminder      = fault.Kind{Code: "ERR_ACTOR_REMINDER_NOT_FOUND", HTTP: http.StatusNotFound, GRPC: codes.NotFound}
	errReminderInvalid = fault.Kind{Code: "ERR_ACTOR_REMINDER_CREATE", HTTP: http.StatusBadRequest, GRPC: codes.InvalidArgument}
	errReminderCreate  = internal("ERR_ACTOR_REMINDER_CREATE")
	errReminderGet     = internal("ERR_ACTOR_REMINDER_GET")
	errReminderDelete  = internal("ERR_ACTOR_REMINDER_DELETE")
)

// reminderKey sorts an actor's reminders together. Neither part holds a control character.
func reminderKey(id, name string) string { return id + "\x00" + name }

// SplitReminderKey reads the key of a reminder's task.
func SplitReminderKey(key string) (id, name string) {
	id, name, _ = strings.Cut(scheduler.NameOf(key), "\x00")
	return id, name
}

// layoutFor returns where the reminders of one of the caller's types are now.
func (s *Service) layoutFor(ctx context.Context, caller *scope.Scope, actor app.ActorID, name string) (layout, error) {
	if err := cmp.Or(checkNamed(actor, "reminder name", name), checkTenant(ctx, caller, actor)); err != nil {
		return layout{}, err
	}
	hosted := s.own(caller.Identity, actor.Type)
	if hosted == nil {
		return layout{}, errNotHosted.Errorf("operations on actor reminders are only possible on hosted actor types")
	}
	return hosted.reminders.open(ctx, caller, hosted.currentConfig().ReminderPartitions)
}

func (s *Service) newReminder(ctx context.Context, request Alarm) (*scheduler.Task, error) {
	timing, err := request.timing()
	var task *scheduler.Task
	if err == nil {
		spec := scheduler.Spec{Timing: timing, Options: scheduler.Options{Data: request.Data, Failure: request.Failure, Trace: telemetry.Headers(ctx)}}
		task, err = scheduler.NewTask(reminderKey(request.ID, request.Name), spec, s.Scheduler.Now(ctx))
	}
	if err != nil {
		return nil, errReminderInvalid.Errorf("error creating actor reminder: %w", err)
	}
	endBeforeTTL(&task.Plan)
	task.DueTime = request.DueTime // as it was given, for GetReminder
	return task, nil
}

// SetReminder stores a reminder of one of the caller's actors.
func (s *Service) SetReminder(ctx context.Context, caller *scope.Scope, request Alarm) error {
	task, err := s.newReminder(ctx, request)
	if err != nil {
		return err
	}
	err = s.changeReminder(ctx, caller, request.ActorID, request.Name, func(l layout) []components.RecordOp {
		return l.put(task, request.Overwrite)
	})
	if errors.Is(err, components.ErrConflict) {
		return errReminderTaken.Errorf("actor reminder already exists: %s", request.Name)
	}
	return errReminderCreate.Wrap(err)
}

// DeleteReminder deletes a reminder of one of the caller's actors, if there is one.
func (s *Service) DeleteReminder(ctx context.Context, caller *scope.Scope, actor app.ActorID, name string) error {
	return errReminderDelete.Wrap(s.changeReminder(ctx, caller, actor, name, func(l layout) []components.RecordOp {
		return l.remove(reminderKey(actor.ID, name))
	}))
}

// changeReminder commits a change, and works it out again if the partitions were raised meanwhile.
func (s *Service) changeReminder(ctx context.Context, caller *scope.Scope, actor app.ActorID, name string, change func(layout) []components.RecordOp) error {
	for tried := ""; ; {
		l, err := s.layoutFor(ctx, caller, actor, name)
		if err != nil {
			return err
		}
		if l.revision == tried {
			return components.ErrConflict // so it was the change's own condition
		}
		if err := s.Scheduler.Commit(ctx, append(change(l), l.unchanged())...); !errors.Is(err, components.ErrConflict) {
			return err
		}
		tried = l.revision
	}
}

// StageReminder is SetReminder, with Overwrite, within a turn's transaction.
func (s *Service) StageReminder(ctx context.Context, t *txn.Txn, request Alarm) error {
	task, err := s.newReminder(ctx, request)
	if err != nil {
		return err
	}
	l, err := s.layoutFor(ctx, t.Caller(), request.ActorID, request.Name)
	if err != nil {
		return errReminderCreate.Wrap(err)
	}
	return s.stage(t, l, l.put(task, true))
}

// StageDeleteReminder is DeleteReminder within a turn's transaction.
func (s *Service) StageDeleteReminder(ctx context.Context, t *txn.Txn, actor app.ActorID, name string) error {
	l, err := s.layoutFor(ctx, t.Caller(), actor, name)
	if err != nil {
		return errReminderDelete.Wrap(err)
	}
	return s.stage(t, l, l.remove(reminderKey(actor.ID, name)))
}

// stage keeps the check apart from the change. If they go through the outbox, a
// late change must still be made; it is then found in an earlier partition.
func (s *Service) stage(t *txn.Txn, l layout, change []components.RecordOp) error {
	if err := t.Record(l.unchanged()); err != nil {
		return err
	}
	return s.Scheduler.Stage(t, change...)
}

// GetReminder returns a reminder of one of the caller's actors.
func (s *Service) GetReminder(ctx context.Context, caller *scope.Scope, actor app.ActorID, name string) (*scheduler.Task, error) {
	l, err := s.layoutFor(ctx, caller, actor, name)
	if err != nil {
		return nil, errReminderGet.Wrap(err)
	}
	// Reminders only move towards later partitions, so looking in this order misses none.
	key := reminderKey(actor.ID, name)
	for _, table := range l.tablesOf(key) {
		if task, err := s.Scheduler.Get(ctx, table, key); task != nil || err != nil {
			return task, errReminderGet.Wrap(err)
		}
	}
	return nil, errNoReminder.Errorf("actor reminder not found: %s", name)
}

// FailedTable returns where the failed runs of a type's reminders are kept.
func FailedTable(owner scope.Identity, actorType string) string {
	return "failed-reminders/" + owner.Namespace + "/" + owner.AppID + "/" + actorType
}

// RetryReminder has one of those made again.
func (s *Service) RetryReminder(ctx context.Context, caller *scope.Scope, actorType, runID string) error {
	l, err := s.layoutFor(ctx, caller, app.ActorID{Type: actorType, ID: "any"}, "any")
	if err != nil {
		return err
	}
	return s.Scheduler.Retry(ctx, FailedTable(caller.Identity, actorType), runID, func(task *scheduler.Task) []components.RecordOp {
		return append(l.put(task, true), l.unchanged())
	})
}
