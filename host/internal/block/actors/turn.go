package actors

import (
	"cmp"
	"context"
	"time"

	"github.com/google/uuid"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/observe/telemetry"
)

const reentrancyHeader = "Dapr-Reentrancy-Id"

// link is one turn in a chain of calls. A guest's calls carry the chain in
// their context; an HTTP app's carry only its reentrancy ID, as a header.
type link struct {
	hosted       *hostedType
	id           string
	reentrancyID string
	caller       *link
}

type chainKey struct{}

func chainOf(ctx context.Context) *link {
	last, _ := ctx.Value(chainKey{}).(*link)
	return last
}

// takeTurn waits for the actor, and calls its app. If wanted is set, it may call the turn off after the wait.
func (h *hostedType) takeTurn(ctx context.Context, turn *app.Turn, wanted func(*actor) error) (*app.Response, error) {
	this := &link{hosted: h, id: turn.ID, reentrancyID: turn.Header.Get(reentrancyHeader), caller: chainOf(ctx)}
	for earlier := this.caller; earlier != nil; earlier = earlier.caller {
		if earlier.hosted == h && earlier.id == turn.ID {
			return nil, errStackDepth.Errorf("actor %s/%s is called from its own turn, and a wasm actor is not reentrant", h.name, turn.ID)
		}
		this.reentrancyID = cmp.Or(this.reentrancyID, earlier.reentrancyID)
	}
	config, chain := h.currentConfig(), ""
	if config.Reentrant {
		if this.reentrancyID == "" {
			this.reentrancyID = uuid.NewString()
		}
		chain = this.reentrancyID
	}
	if this.reentrancyID != "" {
		turn.Header.Set(reentrancyHeader, this.reentrancyID)
	}

	owner, _ := turn.Split()
	if ctx = app.ForCallee(ctx, owner); owner != "" {
		turn.Header.Set(app.TenantHeader, owner)
	}

	a, err := h.lock(ctx, turn.ID, chain)
	if err != nil {
		return nil, err
	}
	defer h.unlock(a)
	if err := h.dropIfLost(ctx, a); err != nil {
		return nil, err
	}
	if wanted != nil {
		if err := wanted(a); err != nil {
			return nil, err
		}
	}
	m, claim, err := h.place(ctx, a)
	if err != nil {
		return nil, err
	}
	defer h.touch(a)

	ctx, cancel := turnContext(context.WithValue(ctx, chainKey{}, this), config)
	defer cancel()
	defer context.AfterFunc(m.turns, cancel)()
	if claim != nil {
		return fencedTurn(ctx, m, turn, claim)
	}
	return m.takeTurn(ctx, turn)
}

// takeTurn calls the member's app, and records that.
func (m *member) takeTurn(ctx context.Context, turn *app.Turn) (*app.Response, error) {
	start, owner := metrics.Now(), m.replica.Scope
	ctx, span := owner.Tracer.Start(ctx, telemetry.Server, turn.Type, turn.Name)
	span.Set("dapr.actor.id", turn.ID)
	response, err := m.app.TakeTurn(ctx, turn)
	failure := err
	if err == nil {
		failure = OwnError(response)
	}
	span.End(failure)
	owner.Metrics.Handled(start, "actor", failure == nil)
	switch labels := (metrics.Labels{turn.Type, metrics.Success(failure)}); turn.Kind {
	case abi.TurnReminder:
		owner.Metrics.Count(metrics.ReminderFired, labels)
	case abi.TurnTimer:
		owner.Metrics.Count(metrics.TimerFired, labels)
	default:
	}
	return response, err
}

// turnContext outlives a caller that hangs up on an ordinary app. The app would
// go on with the turn, and the next must not start beside it.
func turnContext(ctx context.Context, config app.ActorType) (context.Context, context.CancelFunc) {
	if config.Stateless {
		return context.WithCancel(ctx)
	}
	if deadline, ok := ctx.Deadline(); ok {
		return context.WithDeadline(context.WithoutCancel(ctx), deadline)
	}
	return context.WithCancel(context.WithoutCancel(ctx))
}

func (h *hostedType) touch(a *actor) {
	h.mu.Lock()
	defer h.mu.Unlock()
	a.lastUsed = time.Now()
}
