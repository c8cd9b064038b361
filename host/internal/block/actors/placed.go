package actors

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/cluster"
	"github.com/berth/berth/host/internal/durable/txn"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// In a cluster, an actor takes turns only on the host that has claimed it, and
// what it commits is fenced by that claim.

// claimIdle is how long a host keeps an unused actor that has nothing in memory.
const claimIdle = 30 * time.Second

// idleTimeout returns how long the actor may go unused. The caller holds h.mu.
func (h *hostedType) idleTimeout(a *actor) time.Duration {
	if h.config.Stateless && len(a.timers) == 0 {
		return min(h.config.IdleTimeout, claimIdle)
	}
	return h.config.IdleTimeout
}

// dropIfLost deactivates an actor whose claim has gone, since another host may
// have changed it meanwhile. The caller has the turn.
func (h *hostedType) dropIfLost(ctx context.Context, a *actor) error {
	h.mu.Lock()
	lost, nested, m := a.claim != nil && !a.claim.Held(), a.depth > 1, a.member
	h.mu.Unlock()
	switch {
	case lost && nested:
		return fault.Outage.On(errors.New("the host lost the actor during its turn"))
	case lost:
		h.dismiss(context.WithoutCancel(ctx), a, m)
	}
	return nil
}

// place activates an actor and, in a cluster, claims it. The caller has the turn.
func (h *hostedType) place(ctx context.Context, a *actor) (*member, *cluster.Claim, error) {
	a.placing.Lock()
	defer a.placing.Unlock()
	h.mu.Lock()
	defer h.mu.Unlock()
	m, err := h.activate(a)
	if err != nil || h.cluster == nil || a.claim != nil {
		return m, a.claim, err
	}
	h.mu.Unlock()
	claim, err := h.cluster.Claim(ctx, cluster.Actor{App: h.owner, ActorID: app.ActorID{Type: h.name, ID: a.id}})
	h.mu.Lock()
	if a.claim = claim; err != nil {
		a.forget()
	}
	return m, claim, err
}

// fencedTurn lets a guest's turn commit only while the claim holds.
func fencedTurn(ctx context.Context, m *member, turn *app.Turn, claim *cluster.Claim) (*app.Response, error) {
	if turn.Seal == nil {
		turn.Seal = new(txn.Seal)
	}
	turn.Seal.Fence = claim.Fence
	response, err := m.takeTurn(ctx, turn)
	if errors.Is(err, txn.ErrFenced) {
		claim.Lose()
		return nil, fmt.Errorf("%w: %w", cluster.ErrUnplaced, txn.ErrFenced)
	}
	return response, err
}

// HostedTypes returns the actor types of each app on this host, sorted.
func (s *Service) HostedTypes() map[scope.Identity][]string {
	s.mu.RLock()
	defer s.mu.RUnlock()
	hosted := map[scope.Identity][]string{}
	for _, hosts := range s.types {
		for _, h := range hosts {
			hosted[h.owner] = append(hosted[h.owner], h.name)
		}
	}
	for _, names := range hosted {
		slices.Sort(names)
	}
	return hosted
}

// callPlaced sends a call to wherever in the cluster its actor is.
func (s *Service) callPlaced(ctx context.Context, caller *scope.Scope, call Call) (*app.Response, error) {
	actor := cluster.Actor{App: caller.Identity, ActorID: call.ActorID}
	if s.own(caller.Identity, call.Type) == nil {
		switch apps := s.Cluster.AppsHosting(ctx, caller.Namespace, call.Type); {
		case len(apps) == 0:
			return nil, fmt.Errorf("%w: %s", ErrUnknownType, call.Type)
		case slices.Contains(apps, caller.Identity):
		case len(apps) > 1:
			return nil, errAmbiguous(apps[0], apps[1], call.Type)
		default:
			actor.App = apps[0]
		}
	}
	return buffered(s.Cluster.CallActor(ctx, actor, call.request(ctx, caller)))
}

// firing is a reminder on its way from the host that runs its partition to the one that has its actor.
type firing struct {
	Table, Key, TaskID string
	Data               []byte
	Once               components.Mark
	Records            []components.RecordOp
	Inherited          bool
}

func (h *hostedType) fireElsewhere(ctx context.Context, owner *scope.Scope, f firing) (*app.Response, error) {
	id, name := SplitReminderKey(f.Key)
	call := Call{ActorID: app.ActorID{Type: h.name, ID: id}, Method: name, Header: http.Header{}}
	call.Data, _ = json.Marshal(f) // it holds nothing that cannot be encoded
	request := call.request(ctx, owner)
	request.Method = http.MethodPost
	response, err := buffered(h.cluster.CallActor(ctx, cluster.Actor{App: h.owner, ActorID: call.ActorID}, request))
	if _, answered := errors.AsType[*fault.Error](err); err != nil && !answered && ctx.Err() == nil {
		return nil, fault.Outage.On(err) // a host's trouble uses up none of the reminder's retries
	}
	return response, err
}

// Placed takes the calls that a cluster brings to this host's actors.
type Placed struct{ *Service }

// Accept takes a method's call, or for POST a reminder. The request's Caller must have been established.
func (p Placed) Accept(ctx context.Context, owner scope.Identity, request *app.Request) (*app.Response, error) {
	call, err := callOf(request)
	if err != nil {
		return nil, err
	}
	hosted, isReminder := p.own(owner, call.Type), request.Method == http.MethodPost
	switch {
	case request.Caller.Namespace != owner.Namespace, isReminder && request.Caller != owner:
		return nil, fault.Denied.Errorf("%s may not make this call to the actors of %s", request.Caller, owner)
	case hosted == nil:
		return nil, app.ErrUnknown
	case isReminder:
		return forPeer(hosted.acceptFiring(ctx, call.Data))
	}
	return forPeer(hosted.call(ctx, request.Caller, call))
}

func (h *hostedType) acceptFiring(ctx context.Context, body []byte) (*app.Response, error) {
	var f firing
	if err := json.Unmarshal(body, &f); err != nil {
		return nil, fault.Malformed.Wrap(err)
	}
	foreign := func(table string) bool { return !strings.HasPrefix(table, h.reminders.partitionTable) }
	if foreign(f.Table) || slices.ContainsFunc(f.Records, func(op components.RecordOp) bool { return foreign(op.Table) }) {
		return nil, fault.Malformed.Errorf("the firing is not of a reminder of type %s", h.name)
	}
	return h.fire(ctx, f, &txn.Seal{Once: f.Once, Records: f.Records, Inherited: f.Inherited})
}
