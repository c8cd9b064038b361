package actors

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/block/state"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

var (
	errStateGet  = internal("ERR_ACTOR_STATE_GET")
	errStateSave = internal("ERR_ACTOR_STATE_TRANSACTION_SAVE")
)

// GetState reads a key of one of the caller's actors.
func (s *Service) GetState(ctx context.Context, caller *scope.Scope, actor app.ActorID, key string) (components.Item, error) {
	if err := cmp.Or(actor.Check(), checkTenant(ctx, caller, actor)); err != nil {
		return components.Item{}, err
	}
	item, err := s.State.Get(app.AsActor(ctx, actor), caller, "", key)
	return item, restate(errStateGet, "error getting actor state", err)
}

// SaveState makes all of the writes or none, for an actor that is active in the caller.
func (s *Service) SaveState(ctx context.Context, caller *scope.Scope, actor app.ActorID, writes []state.Write) error {
	if err := cmp.Or(actor.Check(), checkTenant(ctx, caller, actor)); err != nil {
		return err
	}
	fence, active := s.own(caller.Identity, actor.Type).fenceOf(actor.ID)
	if !active {
		return errInactive.Errorf("actor instance is missing: %s/%s is not active in app %s", actor.Type, actor.ID, caller.AppID)
	}
	err := s.State.TransactFenced(app.AsActor(ctx, actor), caller, "", writes, fence)
	conditional := func(w state.Write) bool { return w.ETag != "" || w.Concurrency == "first-write" }
	if fence != nil && errors.Is(err, components.ErrConflict) && !slices.ContainsFunc(writes, conditional) {
		return errStateSave.Errorf("error saving actor transaction state: this host has lost the actor %s/%s", actor.Type, actor.ID)
	}
	return restate(errStateSave, "error saving actor transaction state", err)
}

// fenceOf reports whether an actor is active here and, in a cluster, what proves that it still is. h may be nil.
func (h *hostedType) fenceOf(id string) (fence []components.RecordOp, active bool) {
	if h == nil {
		return nil, false
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	switch a := h.active[id]; {
	case a == nil || a.member == nil:
		return nil, false
	case a.claim != nil:
		return a.claim.Fence, true
	}
	return nil, h.cluster == nil
}

// restate gives the state block's failures the codes that Dapr has for actors.
func restate(kind fault.Kind, doing string, err error) error {
	if own := fault.KindOf(err); err == nil || own == fault.Malformed || own == fault.Denied || own == fault.TooLarge || own == state.ErrNoActorStore {
		return err
	}
	return kind.Errorf("%s: %w", doing, err)
}
