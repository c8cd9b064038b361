package actors

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/durable/schedule"
	"github.com/berth/berth/host/internal/durable/scheduler"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

const (
	maxTimers    = 1000 // of one actor
	maxTimerData = 64 << 10
)

var (
	errTimer      = fault.Kind{Code: "ERR_ACTOR_TIMER_CREATE", HTTP: http.StatusBadRequest, GRPC: codes.InvalidArgument}
	errTimerEnded = errors.New("the timer was replaced or deleted")
)

// Alarm asks for a reminder or a timer.
type Alarm struct {
	app.ActorID
	Name                 string
	DueTime, Period, TTL string
	Data                 []byte

	// Callback is for a timer.
	Callback string
	// These are for a reminder.
	Overwrite bool
	Failure   *scheduler.FailurePolicy
}

func (a Alarm) timing() (schedule.Timing, error) {
	every, repeats, err := schedule.Period(a.Period)
	return schedule.Timing{Schedule: every, Repeats: repeats, DueTime: cmp.Or(a.DueTime, "0s"), TTL: a.TTL}, err
}

// endBeforeTTL leaves out a firing that would fall just as the TTL ends, as Dapr does for actors.
func endBeforeTTL(plan *schedule.Plan) {
	if !plan.Expires.IsZero() {
		plan.Expires = plan.Expires.Add(-time.Nanosecond)
	}
}

// timer lives in memory, until its actor is deactivated. hostedType.mu guards its plan and alarm.
type timer struct {
	Alarm
	plan  schedule.Plan
	alarm *time.Timer
}

// SetTimer creates or replaces a timer of one of the caller's actors.
func (s *Service) SetTimer(caller *scope.Scope, request Alarm) error {
	hosted, t, err := s.newTimer(caller, request)
	if err != nil {
		return err
	}
	return hosted.setTimer(t)
}

// StageTimer is SetTimer within a turn's transaction.
func (s *Service) StageTimer(tx *txn.Txn, request Alarm) error {
	hosted, t, err := s.newTimer(tx.Caller(), request)
	if err != nil {
		return err
	}
	return tx.AfterCommit(len(t.Name)+len(t.Data), func() {
		if err := hosted.setTimer(t); err != nil {
			tx.Caller().Logger.Error("an actor's timer was not set", "actor_type", t.Type, "id", t.ID, "name", t.Name, "error", err)
		}
	})
}

// StageDeleteTimer is DeleteTimer within a turn's transaction.
func (s *Service) StageDeleteTimer(tx *txn.Txn, actor app.ActorID, name string) error {
	return tx.AfterCommit(len(name), func() { s.DeleteTimer(tx.Caller(), actor, name) })
}

func (s *Service) newTimer(caller *scope.Scope, request Alarm) (*hostedType, *timer, error) {
	if err := checkNamed(request.ActorID, "timer name", request.Name); err != nil {
		return nil, nil, err
	}
	hosted, t := s.own(caller.Identity, request.Type), &timer{Alarm: request}
	timing, err := request.timing()
	switch {
	case hosted == nil:
		err = fmt.Errorf("app %s does not host actor type %s", caller.AppID, request.Type)
	case len(request.Data)+len(request.Callback) > maxTimerData:
		err = fmt.Errorf("the data is over the limit of %d KiB", maxTimerData>>10)
	case err == nil:
		t.plan, err = timing.Start(time.Now())
		endBeforeTTL(&t.plan)
	}
	if err != nil {
		return nil, nil, errTimer.Errorf("error creating actor timer: %w", err)
	}
	return hosted, t, nil
}

func (h *hostedType) setTimer(t *timer) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	a, err := h.find(t.ID)
	if err != nil {
		return err
	}
	defer h.settle(a)
	if h.cluster != nil && a.claim == nil {
		return errTimer.Errorf("error creating actor timer: actor %s/%s is not active on this host; set its timers during its turns", h.name, t.ID)
	}
	if _, err := h.activate(a); err != nil {
		return errTimer.Errorf("error creating actor timer: %w", err)
	}
	a.lastUsed = time.Now()
	if a.stopTimer(t.Name); len(a.timers) >= maxTimers {
		return fault.TooLarge.Errorf("an actor may have at most %d timers", maxTimers)
	}
	if !t.plan.Expired() {
		if a.timers == nil {
			a.timers = map[string]*timer{}
		}
		a.timers[t.Name] = t
		t.alarm = time.AfterFunc(time.Until(t.plan.Next), func() { h.fireTimer(a, t) })
	}
	return nil
}

// DeleteTimer deletes a timer of one of the caller's actors, if there is one.
func (s *Service) DeleteTimer(caller *scope.Scope, actor app.ActorID, name string) {
	h := s.own(caller.Identity, actor.Type)
	if h == nil {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if a := h.active[actor.ID]; a != nil {
		a.stopTimer(name)
		h.settle(a)
	}
}

func (a *actor) stopTimer(name string) {
	if t := a.timers[name]; t != nil {
		t.alarm.Stop()
		delete(a.timers, name)
	}
}

// fireTimer sets the next firing only when this one is over, so that a slow actor has no backlog of them.
func (h *hostedType) fireTimer(a *actor, t *timer) {
	h.mu.Lock()
	m, current := a.member, a.timers[t.Name] == t
	h.mu.Unlock()
	if !current {
		return
	}
	owner := m.replica.Scope
	ctx, span := owner.Tracer.Begin(m.alive, telemetry.TraceHeaders{}, telemetry.Consumer, "timer", t.Name)
	var response *app.Response
	err := owner.Resiliency().Actor(t.Type, t.ID).Run(ctx, func(ctx context.Context) (err error) {
		response, err = h.takeTurn(ctx, &app.Turn{
			ActorID: t.ActorID, Kind: abi.TurnTimer, Name: t.Name, Data: t.Data, Header: http.Header{},
			Callback: t.Callback, DueTime: t.DueTime, Period: t.Period,
		}, func(a *actor) error {
			h.mu.Lock()
			defer h.mu.Unlock()
			if a.timers[t.Name] != t {
				return errTimerEnded
			}
			return nil
		})
		if errors.Is(err, errTimerEnded) {
			return nil
		}
		return classify(err)
	})
	cancelled := response != nil && cancels(response)
	if err == nil && response != nil {
		err = OwnError(response)
	}
	span.End(err)
	if err != nil && m.turns.Err() == nil {
		owner.Logger.Warn("an actor's timer failed", "actor_type", t.Type, "id", t.ID, "name", t.Name, "error", err)
	}

	h.mu.Lock()
	defer h.mu.Unlock()
	if a.timers[t.Name] != t {
		return
	}
	var more bool
	if t.plan, more = t.plan.Fire(time.Now()); more && !cancelled {
		t.alarm.Reset(time.Until(t.plan.Next))
	} else {
		a.stopTimer(t.Name)
	}
	h.settle(a)
}
