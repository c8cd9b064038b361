package actors

import (
	"context"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/fault"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/state"
)

var (
	errStateGet  = internal("ERR_ACTOR_STATE_GET")
	errStateSave = internal("ERR_ACTOR_STATE_TRANSACTION_SAVE")
)

// GetState reads a key of one of the caller's actors.
func (s *Service) GetState(ctx context.Context, caller *scope.Scope, actor app.ActorID, key string) (components.Item, error) {
	if err := actor.Check(); err != nil {
		return components.Item{}, err
	}
	item, err := s.State.Get(app.AsActor(ctx, actor), caller, "", key)
	return item, restate(errStateGet, "error getting actor state", err)
}

// SaveState makes all of the writes or none, for an actor that is active in the caller.
func (s *Service) SaveState(ctx context.Context, caller *scope.Scope, actor app.ActorID, writes []state.Write) error {
	if err := actor.Check(); err != nil {
		return err
	}
	if hosted := s.own(caller.Identity, actor.Type); hosted == nil || !hosted.isActive(actor.ID) {
		return errInactive.Errorf("actor instance is missing: %s/%s is not active in app %s", actor.Type, actor.ID, caller.AppID)
	}
	err := s.State.Transact(app.AsActor(ctx, actor), caller, "", writes)
	return restate(errStateSave, "error saving actor transaction state", err)
}

func (h *hostedType) isActive(id string) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.active[id] != nil && h.active[id].member != nil
}

// restate gives the state block's failures the codes that Dapr has for actors.
func restate(kind fault.Kind, doing string, err error) error {
	if own := fault.KindOf(err); err == nil || own == fault.Malformed || own == fault.Denied || own == fault.TooLarge || own == state.ErrNoActorStore {
		return err
	}
	return kind.Errorf("%s: %w", doing, err)
}
