package seat

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/wasmapp"
	"github.com/berth/berth/host/internal/block/actors"
	"github.com/berth/berth/host/internal/node/listen"
)

// startScheduled has an app take its jobs, and readies it to host actors. The caller holds s.mu.
func (s *seat) startScheduled(o *occupant) {
	t := s.table
	o.actors = actors.Hosting{Service: t.Host.Blocks.Actors, Replica: o.replica, Drain: t.Host.Drain}
	ctx, stopJobs := context.WithCancel(s.ctx)
	var jobs sync.WaitGroup
	jobs.Go(func() { t.Host.Blocks.Jobs.Run(ctx, o.replica, t.Host.Drain) })
	if _, isWasm := o.replica.App.(*wasmapp.App); isWasm {
		jobs.Go(func() { t.Host.Wasm.API.SendStored(ctx, o.replica, t.Host.Drain) })
	}
	o.stops = append(o.stops, func(ctx context.Context) {
		stopJobs()
		jobs.Wait() // they may be calling the app's actors
		s.announceActors(ctx, o, nil)
		o.actors.Quiesce(ctx)
	})
}

// hostActors follows the actor types that an app declares. The caller holds s.mu.
func (s *seat) hostActors(o *occupant, types []app.ActorType) {
	if s.quiet {
		return
	}
	ctx, cancel := s.table.draining()
	defer cancel()
	o.actors.Sync(ctx, types)
	s.announceActors(ctx, o, types)
}

// announceActors lets other sidecars call these types, and no others. The caller holds s.mu.
func (s *seat) announceActors(ctx context.Context, o *occupant, types []app.ActorType) {
	registry, earlier := s.table.Host.Registry, o.announced
	if registry == nil {
		return
	}
	o.announced = map[string]listen.Server{}
	for _, t := range types {
		if listening := earlier[t.Name]; listening != nil {
			o.announced[t.Name] = listening
			delete(earlier, t.Name)
		} else if o.announced[t.Name] == nil {
			s.announceActor(o, t.Name)
		}
	}
	listen.StopAll(ctx, slices.Collect(maps.Values(earlier)))
}

func (s *seat) announceActor(o *occupant, actorType string) {
	registry, identity := s.table.Host.Registry, actors.Identity(s.scope.Namespace, actorType)
	if registry.Announced(identity) {
		s.scope.Logger.Warn("another sidecar hosts this actor type, so an actor could take a turn in each at once; run the replicas on one host, or with --cluster", "actor_type", actorType)
	}
	listener, err := registry.Listen(identity)
	if err != nil {
		s.scope.Logger.Error("an actor type cannot be announced to other sidecars", "actor_type", actorType, "error", err)
		return
	}
	o.announced[actorType] = listen.HTTP(registry.Handler(s.table.Host.Blocks.Actors), 1<<20, s.scope.Logger, listener)
}

// meetActors asks a process which actor types it hosts. If it cannot say, it is
// asked again in the background, since all else about it can work. It reports false for an app that cannot be asked.
func (s *seat) meetActors(o *occupant) bool {
	host, ok := o.replica.App.(app.ActorHost)
	if !ok {
		return false
	}
	ask := func() error {
		ctx, cancel := context.WithTimeout(s.ctx, askTimeout)
		defer cancel()
		types, err := host.ActorTypes(ctx)
		if err != nil {
			return err
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if err := app.CheckActorTypes(types); err != nil {
			s.scope.Logger.Error("the app's actors are not hosted", "error", err)
		} else if s.occupant.Load() == o {
			s.hostActors(o, types)
		}
		s.actorsKnown.Store(true)
		return nil
	}
	if err := ask(); err != nil && s.ctx.Err() == nil {
		s.scope.Logger.Warn("the app did not list its actor types; asking again until it does", "error", err)
		s.background.Go(func() {
			for attempt := 1; s.pause(min(time.Duration(attempt)*askAgainWait, askTimeout)) && ask() != nil; attempt++ {
			}
		})
	}
	return true
}
