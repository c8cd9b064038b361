package actors

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/cluster"
	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/wire/fault"
)

const (
	maxActive  = 1_000_000 // of one type
	maxWaiting = 4096      // for one actor
	// deactivateTimeout bounds the call that tells an app to forget an actor.
	deactivateTimeout = 30 * time.Second
)

// actor exists while it is active or wanted. hostedType.mu guards its fields.
type actor struct {
	id string
	// turn holds a value while a turn is being taken. Waiters are served in order.
	turn  chan struct{}
	users int // those who have the turn or wait for it
	// chain is the reentrancy ID that has the turn, and depth its calls in progress.
	chain string
	depth int
	// placing, which is taken before hostedType.mu, keeps two calls of one chain from each claiming the actor.
	placing sync.Mutex

	// member is where the actor is active, or nil.
	member   *member
	claim    *cluster.Claim // nil outside a cluster
	lastUsed time.Time
	idle     *time.Timer
	timers   map[string]*timer
}

// find returns an actor, which is kept only if the caller uses or activates it. The caller holds h.mu.
func (h *hostedType) find(id string) (*actor, error) {
	a := h.active[id]
	if a == nil {
		if len(h.active) >= maxActive {
			return nil, fault.Busy.Errorf("%d actors of type %s are active", maxActive, h.name)
		}
		a = &actor{id: id, turn: make(chan struct{}, 1)}
		h.active[id] = a
	}
	return a, nil
}

// lock waits for an actor's turn, which unlock ends. A call in the chain that
// has the turn goes straight in.
func (h *hostedType) lock(ctx context.Context, id, chain string) (*actor, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	a, err := h.find(id)
	switch {
	case err != nil:
		return nil, err
	case chain != "" && chain == a.chain:
		if a.depth >= h.config.MaxStackDepth {
			return nil, errStackDepth.Errorf("maximum stack depth exceeded")
		}
		a.users++
		a.depth++
		return a, nil
	case a.users > maxWaiting:
		return nil, fault.Busy.Errorf("%d calls are already waiting for actor %s/%s", maxWaiting, h.name, id)
	}

	a.users++
	h.waiting++
	defer func() { h.waiting-- }() // h.mu is held again by then
	h.mu.Unlock()
	select {
	case a.turn <- struct{}{}:
		h.mu.Lock()
		a.chain, a.depth = chain, 1
		return a, nil
	case <-ctx.Done():
		h.mu.Lock()
		a.users--
		h.settle(a)
		return nil, fmt.Errorf("waiting for the turn of actor %s/%s: %w", h.name, id, ctx.Err())
	}
}

func (h *hostedType) unlock(a *actor) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if a.depth--; a.depth == 0 {
		a.chain = ""
		<-a.turn
	}
	a.users--
	h.settle(a)
}

// activate returns the member that has the actor, choosing one if need be. The caller holds h.mu.
func (h *hostedType) activate(a *actor) (*member, error) {
	if a.member != nil && a.member.alive.Err() != nil {
		a.forget()
	}
	for i := 0; a.member == nil && i < len(h.members); i++ {
		if h.turn++; h.members[h.turn%len(h.members)].replica.Health() == app.Healthy {
			a.member = h.members[h.turn%len(h.members)]
		}
	}
	switch {
	case a.member != nil && a.member.replica.Health() == app.Healthy:
		return a.member, nil
	case slices.ContainsFunc(h.members, func(m *member) bool { return m.replica.Health() != app.Healthy }):
		return nil, fault.Outage.On(fmt.Errorf("app %s is failing its health checks", h.owner.AppID))
	}
	return nil, fmt.Errorf("%w: %s", ErrUnknownType, h.name)
}

// settle drops an actor that nothing needs, or starts the wait for it to be idle. The caller holds h.mu.
func (h *hostedType) settle(a *actor) {
	switch {
	case a.users > 0:
	case a.member == nil || a.member.alive.Err() != nil || h.config.Stateless && len(a.timers) == 0 && a.claim == nil:
		a.forget()
		delete(h.active, a.id)
	case a.idle == nil:
		a.idle = time.AfterFunc(time.Until(a.lastUsed.Add(h.idleTimeout(a))), func() { h.checkIdle(a) })
	}
}

// checkIdle is called when an actor would be idle, had it not been used since.
func (h *hostedType) checkIdle(a *actor) {
	isIdle := func(a *actor) bool { return time.Since(a.lastUsed) >= h.idleTimeout(a) }
	h.mu.Lock()
	a.idle = nil
	m, unused := a.member, a.users == 0 && isIdle(a)
	if m != nil && !unused {
		h.settle(a)
	}
	h.mu.Unlock()
	if m != nil && unused {
		h.deactivate(m.alive, a.id, isIdle)
	}
}

// deactivate takes a turn and, if it should still, has the app forget the actor.
// A call that is waiting then activates it again.
func (h *hostedType) deactivate(ctx context.Context, id string, should func(*actor) bool) {
	a, err := h.lock(ctx, id, "")
	if err != nil {
		return // its member is gone, so settle forgets it
	}
	defer h.unlock(a)
	h.mu.Lock()
	m := a.member
	proceed := m != nil && should(a)
	h.mu.Unlock()
	if proceed {
		h.dismiss(ctx, a, m)
	}
}

// dismiss has the app forget an actor. The caller has the turn.
func (h *hostedType) dismiss(ctx context.Context, a *actor, m *member) {
	bounded, cancel := context.WithTimeout(ctx, deactivateTimeout)
	defer cancel()
	m.replica.Scope.Metrics.Count(metrics.ActorDeactivated, metrics.Labels{h.name})
	if err := m.app.Deactivate(bounded, h.name, a.id); err != nil {
		m.replica.Scope.Logger.Debug("the app did not confirm that it deactivated an actor", "actor_type", h.name, "id", a.id, "error", err)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	a.forget()
}

func (a *actor) forget() {
	if a.idle != nil {
		a.idle.Stop()
	}
	for _, t := range a.timers {
		t.alarm.Stop()
	}
	if a.claim != nil {
		a.claim.Release()
	}
	a.member, a.claim, a.idle, a.timers = nil, nil, nil, nil
}
