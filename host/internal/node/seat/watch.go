package seat

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/berth/berth/host/internal/config"
)

// watchers keeps one watch on each set of files and folders, however many apps read it.
type watchers struct {
	mu     sync.Mutex
	byPath map[string]*watcher
}

type watcher struct {
	followers map[*func()]bool
	stop      func()
}

// add has reload called when a file at the paths changes, until remove is called.
func (ws *watchers) add(paths []string, reload func()) (remove func()) {
	key := strings.Join(paths, "\x00")
	ws.mu.Lock()
	defer ws.mu.Unlock()
	w := ws.byPath[key]
	if w == nil {
		if ws.byPath == nil {
			ws.byPath = map[string]*watcher{}
		}
		w = &watcher{followers: map[*func()]bool{}}
		ws.byPath[key] = w
		w.stop = config.Watch(context.Background(), paths, func() {
			ws.mu.Lock()
			followers := slices.Collect(maps.Keys(w.followers))
			ws.mu.Unlock()
			for _, follower := range followers {
				(*follower)()
			}
		})
	}
	w.followers[&reload] = true

	return func() {
		ws.mu.Lock()
		delete(w.followers, &reload)
		last := len(w.followers) == 0
		if last {
			delete(ws.byPath, key)
		}
		ws.mu.Unlock()
		if last {
			w.stop()
		}
	}
}
