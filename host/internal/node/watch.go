package node

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/berth/berth/host/internal/config"
)

// watchers keeps one watch on each set of resource folders, however many apps read it.
type watchers struct {
	mu     sync.Mutex
	byPath map[string]*watcher
}

type watcher struct {
	seats map[*seat]bool
	stop  func()
}

// add has the seat reloaded when its resources change, until remove is called.
func (ws *watchers) add(s *seat) (remove func()) {
	key := strings.Join(s.spec.ResourcePaths, "\x00")
	ws.mu.Lock()
	defer ws.mu.Unlock()
	w := ws.byPath[key]
	if w == nil {
		if ws.byPath == nil {
			ws.byPath = map[string]*watcher{}
		}
		w = &watcher{seats: map[*seat]bool{}}
		ws.byPath[key] = w
		w.stop = config.Watch(context.Background(), s.spec.ResourcePaths, func() {
			ws.mu.Lock()
			seats := slices.Collect(maps.Keys(w.seats))
			ws.mu.Unlock()
			for _, s := range seats {
				s.reload()
			}
		})
	}
	w.seats[s] = true

	return func() {
		ws.mu.Lock()
		delete(w.seats, s)
		last := len(w.seats) == 0
		if last {
			delete(ws.byPath, key)
		}
		ws.mu.Unlock()
		if last {
			w.stop()
		}
	}
}
