package ingress

import (
	"path"
	"slices"
	"strings"

	"github.com/berth/berth/host/internal/app/expose"
	"github.com/berth/berth/host/internal/config"
)

// Callbacks are the paths at which a host calls an app. The app takes what
// arrives there for an event, a job or an actor's turn, so the public must not reach them.
type Callbacks struct {
	// Both are folded. A tree covers all that is under it.
	paths, trees []string
}

// ProcessCallbacks returns those that every ordinary app has. healthPath may be empty.
func ProcessCallbacks(healthPath string) *Callbacks {
	c := &Callbacks{trees: []string{"/dapr", "/actors", "/job", "/healthz"}}
	if healthPath != "" {
		c.Add(healthPath)
	}
	return c
}

// AddRoutes adds those of subscriptions.
func (c *Callbacks) AddRoutes(subscriptions []config.Subscription) {
	for _, s := range subscriptions {
		if s.Default != "" || len(s.Rules) == 0 {
			c.Add(s.Default)
		}
		for _, rule := range s.Rules {
			c.Add(rule.Path)
		}
	}
}

// Add adds one route.
func (c *Callbacks) Add(route string) {
	route, _, _ = strings.Cut(route, "?")
	// To many routers, a final slash means all that is under it.
	if folded := expose.Fold(route); folded != "" && strings.HasSuffix(route, "/") {
		c.trees = append(c.trees, folded)
	} else {
		c.paths = append(c.paths, folded)
	}
}

// Has reports whether any router might take an escaped path for one of the callbacks.
func (c *Callbacks) Has(escaped string) bool {
	folded := expose.Fold(escaped)
	// Some take /orders.json for /orders.
	for _, name := range []string{folded, strings.TrimSuffix(folded, path.Ext(folded))} {
		if slices.Contains(c.paths, name) || slices.ContainsFunc(c.trees, func(tree string) bool { return strings.HasPrefix(name+"/", tree+"/") }) {
			return true
		}
	}
	return false
}
