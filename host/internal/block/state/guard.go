package state

import (
	"context"

	"github.com/berth/berth/host/internal/policy/gatekeeper"
	"github.com/berth/berth/host/internal/scope/tenant"
)

// mayRead asks the gatekeeper, if the app's configuration says to.
func (s *Store) mayRead(ctx context.Context, keys ...string) error {
	if !s.Owner.Guard.GuardsState() {
		return nil
	}
	uses := make([]gatekeeper.Use, len(keys))
	for i, key := range keys {
		uses[i] = gatekeeper.Use{ID: key, Action: gatekeeper.GetState}
	}
	return s.Owner.Guard.State(ctx, s.Name, tenant.Of(ctx), uses...)
}

func (s *Store) mayWrite(ctx context.Context, writes ...Write) error {
	if !s.Owner.Guard.GuardsState() {
		return nil
	}
	uses := make([]gatekeeper.Use, len(writes))
	for i, w := range writes {
		if uses[i] = (gatekeeper.Use{ID: w.Key, Action: gatekeeper.SetState}); w.Delete {
			uses[i].Action = gatekeeper.DeleteState
		}
	}
	return s.Owner.Guard.State(ctx, s.Name, tenant.Of(ctx), uses...)
}
