// Package resiliency applies Dapr's timeouts, retries and circuit breakers.
//
//	err := policies.Component(name, resiliency.Statestore, resiliency.Outbound).Run(ctx, func(ctx context.Context) error {
//		return store.Set(ctx, key, value)
//	})
//
// The host keeps the clocks and counters. Whether to retry, how long to wait
// and whether to trip are decided by a wasm module, which is not even compiled
// until something fails. A nil *Policies or *Policy is usable, and does nothing.
package resiliency

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/berth/berth/host/internal/observe/metrics"
)

// ComponentKind is a component's type as Dapr's default policies name it.
type ComponentKind string

// The kinds of component.
const (
	Statestore    ComponentKind = "Statestore"
	Pubsub        ComponentKind = "Pubsub"
	Secretstore   ComponentKind = "Secretstore"
	Lock          ComponentKind = "Lock"
	Crypto        ComponentKind = "Crypto"
	Binding       ComponentKind = "Binding"
	Configuration ComponentKind = "Configuration"
)

// Direction tells calls to a component from its deliveries to the app.
type Direction string

// The directions.
const (
	Outbound Direction = "Outbound"
	Inbound  Direction = "Inbound"
)

// group is a sort of target.
type group uint8

const (
	apps group = iota
	actors
	outbound
	inbound
)

func (d Direction) group() group {
	if d == Inbound {
		return inbound
	}
	return outbound
}

type address struct {
	group group
	name  string
}

func (a address) String() string {
	switch a.group {
	case apps:
		return "app/" + a.name
	case actors:
		return "actor/" + a.name
	case inbound:
		return "component/" + a.name + "/inbound"
	default:
		return "component/" + a.name + "/outbound"
	}
}

// maxUnlisted bounds the targets under default policies, whose names come from callers.
const maxUnlisted = 1024

// Policies holds one app's policies and their state. It is safe for concurrent
// use, and needs no closing.
type Policies struct {
	catalog
	engine   *Engine
	appID    string
	metrics  *metrics.Set
	listed   map[address]*target
	unlisted *lru.Cache[address, *target]
	counts   [eventKinds]atomic.Uint64
}

func newPolicies(engine *Engine, appID string) *Policies {
	return &Policies{
		catalog:  catalog{map[string]time.Duration{}, map[string]*retry{}, map[string]*breakerPolicy{}, map[string]*custom{}},
		engine:   engine,
		appID:    appID,
		listed:   map[address]*target{},
		unlisted: newCache[address, *target](maxUnlisted),
	}
}

// App returns the policy for calling a method of another app. Each method has its own breaker.
func (p *Policies) App(id, method string) *Policy {
	return p.find(address{apps, id}, "").policy(method)
}

// Actor returns the policy for calling an actor.
func (p *Policies) Actor(actorType, id string) *Policy {
	return p.find(address{actors, actorType}, "").policy(id)
}

// Component returns the policy for calls to a component, or for its deliveries.
func (p *Policies) Component(name string, kind ComponentKind, direction Direction) *Policy {
	return p.find(address{direction.group(), name}, kind).policy("")
}

// find returns nil if nothing applies.
func (p *Policies) find(at address, kind ComponentKind) *target {
	if p == nil {
		return nil
	}
	if t, listed := p.listed[at]; listed {
		return t
	}
	return cached(p.unlisted, at, func() *target {
		switch at.group {
		case apps:
			return p.newTarget(at, p.defaults("App"), defaultAppCacheSize)
		case actors:
			return p.newTarget(at, p.defaults("Actor"), 0)
		}
		level := "Component" + string(Outbound)
		if at.group == inbound {
			level = "Component" + string(Inbound)
		}
		return p.newTarget(at, p.defaults(string(kind)+level, level, "Component"), 0)
	})
}

// settings is what applies to a target. Each part may be absent.
type settings struct {
	timeout time.Duration
	retry   *retry
	breaker *breakerPolicy
	custom  *custom
}

// target is an app, an actor type or one direction of a component.
type target struct {
	settings
	owner *Policies
	name  string
	load  *load // only if the module has an admission hook

	label, direction string // in metrics

	// It has one policy, or one for each method or actor, so that each has its breaker.
	shared *Policy
	keyed  *lru.Cache[string, *Policy]
}

// newTarget returns nil for empty settings. A cache size of 0 asks for one breaker.
func (p *Policies) newTarget(at address, s settings, cacheSize int) *target {
	if s == (settings{}) {
		return nil
	}
	t := &target{settings: s, owner: p, name: at.String()}
	t.label, t.direction = TargetLabels(t.name)
	if s.custom.has(admitHook) {
		t.load = new(load)
	}
	if s.breaker != nil && cacheSize > 0 {
		t.keyed = newCache[string, *Policy](cacheSize)
	} else {
		t.shared = t.newPolicy("")
	}
	return t
}

func (t *target) policy(key string) *Policy {
	switch {
	case t == nil:
		return nil
	case t.shared != nil:
		return t.shared
	default:
		return cached(t.keyed, key, func() *Policy { return t.newPolicy(key) })
	}
}

// Breaker describes one circuit breaker.
type Breaker struct {
	Target string `json:"target"`
	// Key is the method or the actor's id, if the target has a breaker for each.
	Key   string `json:"key,omitempty"`
	State State  `json:"state"`
}

// Breakers lists the app's circuit breakers in order.
func (p *Policies) Breakers() (breakers []Breaker) {
	if p == nil {
		return nil
	}
	targets := p.unlisted.Values()
	for _, t := range p.listed {
		targets = append(targets, t)
	}
	for _, t := range targets {
		if t == nil || t.breaker == nil {
			continue
		}
		policies := []*Policy{t.shared}
		if t.keyed != nil {
			policies = t.keyed.Values()
		}
		for _, policy := range policies {
			breakers = append(breakers, Breaker{t.name, policy.key, policy.breaker.currentState()})
		}
	}
	slices.SortFunc(breakers, func(a, b Breaker) int { return cmp.Or(cmp.Compare(a.Target, b.Target), cmp.Compare(a.Key, b.Key)) })
	return breakers
}

func newCache[K comparable, V any](size int) *lru.Cache[K, V] {
	cache, _ := lru.New[K, V](size) // it fails only for a size below 1
	return cache
}

// cached returns the one value under a key, even if several callers make one at once.
func cached[K comparable, V any](cache *lru.Cache[K, V], key K, build func() V) V {
	if value, found := cache.Get(key); found {
		return value
	}
	value := build()
	if earlier, found, _ := cache.PeekOrAdd(key, value); found {
		return earlier
	}
	return value
}
