package seat

import (
	"context"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/block/actors"
	"github.com/berth/berth/host/internal/block/bindings"
	"github.com/berth/berth/host/internal/block/pubsub"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/node/listen"
)

// occupant is the app in a seat, with the work that the host brings to it.
type occupant struct {
	replica    *app.Replica
	subscriber pubsub.Subscriber
	inputs     bindings.Inputs
	// declared holds the app's own subscriptions, once introduced is set.
	declared   []config.Subscription
	introduced bool
	// unasked says that a process has yet to be asked for its own, since there was no broker.
	unasked  bool
	warnings atomic.Pointer[[]string]

	actors actors.Hosting
	// announced holds, by actor type, what serves the calls of other sidecars.
	announced map[string]listen.Server

	// stops holds what ends each kind of delivery, given the time to drain.
	stops []func(context.Context)
}

// occupy seats an app and makes it reachable. The caller holds s.mu.
func (s *seat) occupy(channel app.App) *occupant {
	replica := &app.Replica{Scope: s.scope, App: channel, GRPC: strings.HasPrefix(s.sidecar.Connection.Protocol, "grpc")}
	if s.spec.Process == nil {
		replica.Pipeline = s.appPipeline
	}
	o := &occupant{replica: replica, subscriber: pubsub.Subscriber{Service: s.table.Host.Blocks.PubSub, Replica: replica}}
	o.inputs = bindings.Inputs{Replica: replica, Scheduler: s.table.Host.Blocks.Jobs.Scheduler, Drain: s.table.Host.Drain}
	o.stops = append(o.stops, o.subscriber.Stop, func(context.Context) { o.inputs.Stop() })
	s.startScheduled(o)
	s.occupant.Store(o)
	s.table.Host.Blocks.Invoke.Apps.Add(replica)
	return o
}

// introduce starts deliveries to an app that has said what it wants. It is called
// again for a new version, and for a process that has come back. The caller holds s.mu.
func (s *seat) introduce(o *occupant, declared []config.Subscription) {
	o.replica.SetHealth(app.Healthy)
	defer s.begun.Store(true)
	if s.quiet || s.unsubscribed {
		return
	}
	o.declared, o.introduced = declared, true
	s.syncSubscriptions()
	s.ready.Store(true)
	s.table.appsChanged()
}

// syncSubscriptions follows a change to the files or the app. The caller holds s.mu.
func (s *seat) syncSubscriptions() {
	o := s.occupant.Load()
	var declared []config.Subscription
	if o != nil {
		declared = o.declared
	}
	if s.noteCallbacks(declared); s.spec.Process == nil {
		declared = pubsub.Merge(declared) // a module has one for each handler
	}
	wanted, unused := pubsub.Choose(s.loaded.Subscriptions, declared)
	if earlier := s.wanted.Swap(&wanted); earlier == nil || !reflect.DeepEqual(*earlier, wanted) || len(unused) != s.unused {
		s.scope.Warn(unused)
	}
	if s.unused = len(unused); o == nil || !o.introduced || s.unsubscribed {
		return
	}
	if !s.quiet {
		o.inputs.Sync()
		s.sidecar.Watches.Declare(o.replica)
	}
	if o.unasked && s.hasBroker() {
		o.unasked = false
		s.background.Go(func() { s.askSubscriptions(o) })
	}
	ctx, cancel := s.table.draining()
	defer cancel()
	var warnings []string
	for _, problem := range o.subscriber.Sync(ctx, s.loaded.Subscriptions, declared) {
		s.scope.Logger.Error("a subscription is not running", "error", problem)
		warnings = append(warnings, problem.Error())
	}
	slices.Sort(warnings)
	o.warnings.Store(&warnings)
}

// quiesce ends deliveries. The caller holds s.mu.
func (o *occupant) quiesce(ctx context.Context) {
	o.replica.Retire()
	var all sync.WaitGroup
	for _, stop := range o.stops {
		all.Go(func() { stop(ctx) })
	}
	all.Wait()
	o.stops = nil
}

// vacate takes the app out of its seat, once its calls have finished.
func (s *seat) vacate() {
	ctx, cancel := s.table.draining()
	defer cancel()
	s.mu.Lock()
	defer s.mu.Unlock()
	if o := s.occupant.Swap(nil); o != nil {
		s.sidecar.Watches.Declare(nil)
		o.quiesce(ctx)
		o.actors.Sync(ctx, nil)
		s.table.Host.Blocks.Invoke.Apps.Remove(o.replica)
		o.replica.App.Close()
	}
	s.deployment.Store(nil)
	s.syncSubscriptions()
	s.table.appsChanged()
}
