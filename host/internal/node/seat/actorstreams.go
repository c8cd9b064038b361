package seat

import (
	"context"
	"slices"
	"sync"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/block"
	"github.com/berth/berth/host/internal/block/actors"
	"github.com/berth/berth/host/internal/wire/fault"
)

// maxActorStreams bounds those of one app.
const maxActorStreams = 64

// actorStream hosts actor types beside the seat's own occupant, if that has one.
type actorStream struct {
	occupant
	ended chan struct{}
}

// hostActorStream is [block.Sidecar.HostActors].
func (s *seat) hostActorStream(host app.ActorHost, types []app.ActorType) (ended <-chan struct{}, leave func(), err error) {
	if err := app.CheckActorTypes(types); err != nil {
		return nil, nil, fault.Malformed.Wrap(err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.quiet:
		return nil, nil, fault.ErrClosing
	case len(s.actorStreams) == maxActorStreams:
		return nil, nil, fault.Busy.Errorf("an app may have %d streams of actor events", maxActorStreams)
	}
	stream := &actorStream{ended: make(chan struct{})}
	stream.replica = &app.Replica{Scope: s.scope}
	stream.replica.SetHealth(app.Healthy)
	stream.actors = actors.Hosting{Service: s.table.Host.Blocks.Actors, Replica: stream.replica, Host: host, Drain: s.table.Host.Drain}
	s.actorStreams = append(s.actorStreams, stream)
	s.hostActors(&stream.occupant, types)
	s.streamsActors.Store(true)
	s.table.appsChanged()

	return stream.ended, func() {
		ctx, cancel := s.table.draining()
		defer cancel()
		s.mu.Lock()
		defer s.mu.Unlock()
		if at := slices.Index(s.actorStreams, stream); at >= 0 {
			s.actorStreams = slices.Delete(s.actorStreams, at, at+1)
			s.streamsActors.Store(len(s.actorStreams) > 0)
			s.endActorStream(ctx, stream)
			s.table.appsChanged()
		}
	}, nil
}

func (s *seat) endActorStream(ctx context.Context, stream *actorStream) {
	s.announceActors(ctx, &stream.occupant, nil)
	stream.actors.Sync(ctx, nil)
	close(stream.ended)
}

// endActorStreams deactivates their actors, and then ends them. The caller holds s.mu.
func (s *seat) endActorStreams(ctx context.Context) {
	var all sync.WaitGroup
	for _, stream := range s.actorStreams {
		all.Go(func() { s.endActorStream(ctx, stream) })
	}
	all.Wait()
	s.actorStreams = nil
}

// actorRuntime is [block.Sidecar.ActorRuntime].
func (s *seat) actorRuntime() block.ActorRuntime {
	if s.spec.Process != nil && !s.actorsKnown.Load() && !s.streamsActors.Load() {
		return block.ActorRuntime{Status: "INITIALIZING"}
	}
	if cluster := s.table.Host.Cluster; s.leaving.Load() || cluster != nil && !cluster.HoldsLease() {
		return block.ActorRuntime{Status: "RUNNING", Placement: "placement: disconnected"}
	}
	return block.ActorRuntime{Status: "RUNNING", HostReady: true, Placement: "placement: connected"}
}
