package state

import (
	"context"
	"net/http"
	"net/url"

	"google.golang.org/grpc/codes"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/scope/tenant"
	"github.com/berth/berth/host/internal/wire/fault"
	"github.com/berth/berth/internal/yamlfile"
)

// ErrNoActorStore is for an app that has no store for its actors' state.
var ErrNoActorStore = fault.Kind{Code: "ERR_ACTOR_RUNTIME_NOT_FOUND", HTTP: http.StatusInternalServerError, GRPC: codes.Internal}

// find returns the part of a store that ctx may use: an actor's own under the
// empty name, a tenant's, or else the app's. The keys of each have a different
// number of separators, which no key that an app gives may hold.
func find(ctx context.Context, caller *scope.Scope, name string) (*Store, error) {
	if name == "" {
		if actor, acting := app.ActorOf(ctx); acting {
			return actorPart(caller, actor)
		}
	}
	store, err := Find(caller, name)
	current := tenant.Of(ctx)
	if err != nil || current == "" {
		return store, err
	}
	part := *store
	part.prefix += "tenant:" + url.QueryEscape(current) + Separator
	return &part, nil
}

// actorPart has Dapr's layout, which takes no notice of keyPrefix or the outbox.
func actorPart(caller *scope.Scope, actor app.ActorID) (*Store, error) {
	store, err := ActorStore(caller)
	if err != nil {
		return nil, err
	}
	part := *store
	part.prefix, part.outbox = caller.AppID+Separator+actor.Type+Separator+actor.ID+Separator, nil
	return &part, nil
}

// ActorStore returns the store that is marked actorStateStore or, if none is, the one named statestore.
func ActorStore(caller *scope.Scope) (*Store, error) {
	var marked *Store
	for _, store := range scope.All[*Store](caller) {
		if isMarked, _ := yamlfile.ParseBool(store.Options.Get("actorStateStore")); isMarked && marked != nil {
			return nil, ErrNoActorStore.Errorf("state stores %s and %s both have actorStateStore set; only one may", marked.Name, store.Name)
		} else if isMarked {
			marked = store
		}
	}
	if marked != nil {
		return marked, nil
	}
	if usual, ok := scope.Lookup[*Store](caller, "statestore"); ok {
		return usual, nil
	}
	return nil, ErrNoActorStore.Errorf(`no state store is configured for actors; set the option actorStateStore to "true" on one`)
}
