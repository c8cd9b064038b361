package actors

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/cluster"
	"github.com/berth/berth/host/internal/scope"
)

// Dapr's defaults.
const (
	defaultIdleTimeout = time.Hour
	defaultStackDepth  = 32
)

const (
	// deactivations is how many actors are deactivated at once when their replica stops.
	deactivations = 32
)

// hostedType is one app's actor type on this host.
type hostedType struct {
	name      string
	owner     scope.Identity
	reminders *reminderIndex
	cluster   *cluster.Cluster // nil for a host that stands alone

	mu      sync.Mutex
	config  app.ActorType
	members []*member
	leaving int // members that are no longer among those, and are deactivating their actors
	turn    int // spreads new actors over the members
	active  map[string]*actor
	waiting int // calls that wait for a turn
}

// member is a replica's part in hosting a type.
type member struct {
	replica *app.Replica
	app     app.ActorHost

	// alive ends once the member has left and its time to drain is over.
	alive context.Context
	kill  context.CancelFunc
	// turns ends with alive, or sooner if the type has a shorter time to drain.
	turns    context.Context
	endTurns context.CancelFunc

	stopReminders context.CancelFunc
	reminders     sync.WaitGroup
	reconfigured  chan struct{}
}

// Hosting keeps the actor types of a replica in step with what it declares.
// It is for use by one goroutine at a time.
type Hosting struct {
	Service *Service
	Replica *app.Replica
	// Host takes the turns. It is the replica's app, if nil.
	Host app.ActorHost
	// Drain is how long reminders in progress may go on once a type is no longer hosted.
	Drain time.Duration

	members map[*hostedType]*member
}

// Sync starts, changes and ends the hosting of types, which have passed [app.CheckActorTypes].
// ctx bounds the wait for the actors of those that end.
func (h *Hosting) Sync(ctx context.Context, types []app.ActorType) {
	earlier := h.members
	h.members = map[*hostedType]*member{}
	for _, config := range types {
		config.IdleTimeout = cmp.Or(max(config.IdleTimeout, 0), defaultIdleTimeout)
		config.MaxStackDepth = cmp.Or(max(config.MaxStackDepth, 0), defaultStackDepth)
		hosted := h.Service.own(h.Replica.Scope.Identity, config.Name)
		if m := cmp.Or(h.members[hosted], earlier[hosted]); m != nil {
			hosted.reconfigure(m, config)
			h.members[hosted] = m
		} else {
			hosted, m = h.join(config)
			h.members[hosted] = m
		}
	}
	var leaving sync.WaitGroup
	for hosted, m := range earlier {
		if h.members[hosted] == nil {
			leaving.Go(func() { h.Service.leave(ctx, hosted, m) })
		}
	}
	leaving.Wait()
}

// Quiesce stops reminders and deactivates an ordinary app's actors, while it can
// still save their state. Stateless actors serve other apps' last work until Sync ends them.
func (h *Hosting) Quiesce(ctx context.Context) {
	var stateless []app.ActorType
	for hosted, m := range h.members {
		m.stopReminders()
		if config := hosted.currentConfig(); config.Stateless {
			stateless = append(stateless, config)
		}
	}
	h.Sync(ctx, stateless)
}

func (h *Hosting) join(config app.ActorType) (*hostedType, *member) {
	s, owner := h.Service, h.Replica.Scope
	m := &member{replica: h.Replica, app: h.Host, reconfigured: make(chan struct{}, 1)}
	if m.app == nil {
		m.app = h.Replica.App.(app.ActorHost)
	}
	m.alive, m.kill = context.WithCancel(context.Background())
	m.turns, m.endTurns = context.WithCancel(m.alive)

	s.mu.Lock()
	defer s.mu.Unlock()
	name := typeName{owner.Namespace, config.Name}
	at := slices.IndexFunc(s.types[name], func(t *hostedType) bool { return t.owner == owner.Identity })
	if at < 0 {
		if s.types == nil {
			s.types = map[typeName][]*hostedType{}
		}
		at, s.types[name] = len(s.types[name]), append(s.types[name], &hostedType{
			name: config.Name, owner: owner.Identity, cluster: s.Cluster, active: map[string]*actor{},
			reminders: newReminderIndex(s.Scheduler, owner.Identity, config.Name),
		})
	}
	hosted := s.types[name][at]
	hosted.mu.Lock()
	defer hosted.mu.Unlock()
	hosted.config, hosted.members = config, append(hosted.members, m)

	var ctx context.Context
	ctx, m.stopReminders = context.WithCancel(m.alive)
	m.reminders.Go(func() { hosted.runReminders(ctx, m, h.Drain) })
	return hosted, m
}

func (h *hostedType) reconfigure(m *member, config app.ActorType) {
	h.mu.Lock()
	h.config = config
	h.mu.Unlock()
	select {
	case m.reconfigured <- struct{}{}:
	default:
	}
}

func (h *hostedType) currentConfig() app.ActorType {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.config
}

// leave lets turns in progress finish, and deactivates the member's actors.
// Until then the app can still save their state and reminders.
func (s *Service) leave(ctx context.Context, h *hostedType, m *member) {
	defer m.kill()
	defer context.AfterFunc(ctx, m.kill)()
	if drain := h.currentConfig().Drain; drain != nil {
		defer time.AfterFunc(*drain, m.endTurns).Stop()
	}
	m.stopReminders()
	m.reminders.Wait()

	h.mu.Lock()
	h.members = slices.DeleteFunc(h.members, func(other *member) bool { return other == m })
	h.leaving++
	var ids []string
	for id, a := range h.active {
		if a.member == m {
			ids = append(ids, id)
		}
	}
	h.mu.Unlock()
	var all errgroup.Group
	all.SetLimit(deactivations)
	for _, id := range ids {
		all.Go(func() error {
			h.deactivate(m.alive, id, func(a *actor) bool { return a.member == m })
			return nil
		})
	}
	_ = all.Wait() // none fails

	s.mu.Lock()
	defer s.mu.Unlock()
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, a := range h.active {
		if a.member == m && a.users == 0 { // the time to drain ran out first
			a.forget()
			h.settle(a)
		}
	}
	h.leaving--
	if name := (typeName{h.owner.Namespace, h.name}); len(h.members)+h.leaving == 0 {
		if s.types[name] = slices.DeleteFunc(s.types[name], func(other *hostedType) bool { return other == h }); len(s.types[name]) == 0 {
			delete(s.types, name)
		}
	}
}
