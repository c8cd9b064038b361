package txn

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

// A piece of work's mark is wherever its transaction was anchored, which may be
// any of the app's backends. So all are asked before the handler runs. But one
// that is silent must not hold up the handlers that never use it: it is passed
// over, and asked afterwards only if the handler turns out to touch it.

const (
	// markPatience is how long a place has to answer before it is passed over.
	markPatience = 500 * time.Millisecond
	// probeEvery is how often a silent place is tried again.
	probeEvery = time.Second
	// forgetSilence drops the places that nobody has asked about, such as closed ones.
	forgetSilence = 10 * time.Minute
)

// place is somewhere that can keep a mark: a backend, or a bare store.
type place struct {
	backend components.Backend
	store   components.StateStore
}

// placeOf returns the zero place for a component that cannot anchor a transaction.
func placeOf(component components.Component) place {
	if backend := components.BackendOf(component); backend != nil {
		return place{backend: backend}
	}
	store, _ := component.(components.StateStore)
	return place{store: store}
}

func (p place) marked(ctx context.Context, key string) (bool, error) {
	if p.backend != nil {
		return p.backend.Marked(ctx, key)
	}
	return markedIn(ctx, p.store, key)
}

// places returns each open place that the app's transactions can reach.
func (c *Coordinator) places(caller *scope.Scope) []place {
	found := make([]place, 0, 2)
	add := func(p place) {
		if p != (place{}) && !slices.Contains(found, p) {
			found = append(found, p)
		}
	}
	add(place{backend: c.system.Opened()})
	for _, resource := range caller.Resources().Components {
		add(placeOf(resource.Base().Impl))
	}
	return found
}

// findMark reports whether the work has been done, and which places it did not hear from.
// Work that may have been left half done passes over none.
func (c *Coordinator) findMark(ctx context.Context, work Work) (done bool, unheard []place, err error) {
	seal := work.Seal
	if seal.Once.Key == "" {
		return false, nil, nil
	}
	places := c.places(work.Caller)
	if seal.Inherited {
		done, err = anyMarked(ctx, places, seal.Once.Key)
		return done, nil, err
	}
	for _, p := range places {
		var marked, heard bool
		if inProcess(p.backend) || p == placeOf(seal.Broker) {
			marked, err = p.marked(ctx, seal.Once.Key)
			heard = err == nil
		} else {
			marked, heard = c.silent.ask(ctx, p, seal.Once.Key)
		}
		if !heard {
			unheard = append(unheard, p)
		} else if marked {
			return true, nil, nil
		}
	}
	return false, unheard, nil
}

func anyMarked(ctx context.Context, places []place, key string) (done bool, unsure error) {
	for _, p := range places {
		if marked, err := p.marked(ctx, key); err != nil {
			unsure = fault.OfBackend(err)
		} else if marked {
			return true, nil
		}
	}
	return false, unsure
}

// touched returns those of the places that the transaction reads or changes.
func (t *Txn) touched(places []place, system scope.System) []place {
	return slices.DeleteFunc(slices.Clone(places), func(p place) bool {
		return !slices.ContainsFunc(t.keys, func(e *entry) bool { return placeOf(e.store) == p }) &&
			!slices.ContainsFunc(t.steps, func(s step) bool {
				return s.target == nil && p.backend == system.Opened() || s.target != nil && placeOf(s.target.Impl) == p
			})
	})
}

// silentPlaces holds those that have failed to answer, with when each was last tried.
type silentPlaces struct {
	mu    sync.Mutex
	tried map[place]time.Time
}

// ask waits only briefly, and for a place that was silent last time not at all.
func (s *silentPlaces) ask(ctx context.Context, p place, key string) (marked, heard bool) {
	s.mu.Lock()
	tried, silent := s.tried[p]
	if silent && time.Since(tried) > probeEvery {
		s.tried[p] = time.Now()
		go s.try(context.WithoutCancel(ctx), p, key)
	}
	s.mu.Unlock()
	if silent {
		return false, false
	}
	return s.try(ctx, p, key)
}

func (s *silentPlaces) try(ctx context.Context, p place, key string) (marked, heard bool) {
	brief, cancel := context.WithTimeout(ctx, markPatience)
	defer cancel()
	marked, err := p.marked(brief, key)

	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil {
		delete(s.tried, p)
	} else if ctx.Err() == nil {
		if s.tried == nil {
			s.tried = map[place]time.Time{}
		}
		maps.DeleteFunc(s.tried, func(_ place, tried time.Time) bool { return time.Since(tried) > forgetSilence })
		s.tried[p] = time.Now()
	}
	return marked, err == nil
}
