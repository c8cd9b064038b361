package scope

import (
	"context"
	"sync/atomic"

	"github.com/berth/berth/host/internal/policy/gatekeeper"
)

// Guard is an app's [gatekeeper.Guard], which a reload may replace. The zero Guard allows everything.
type Guard struct {
	current atomic.Pointer[gatekeeper.Guard]
}

// Set replaces the guard, with nil if the configuration enforces nothing.
func (g *Guard) Set(guard *gatekeeper.Guard) { g.current.Store(guard) }

// Enforces reports whether the configuration enforces anything.
func (g *Guard) Enforces() bool { return g.current.Load() != nil }

// The rest are the current guard's.

func (g *Guard) WithAuthorization(ctx context.Context, header string) context.Context {
	return g.current.Load().WithAuthorization(ctx, header)
}

func (g *Guard) Invoke(ctx context.Context, target, namespace, verb, path string) (context.Context, error) {
	return g.current.Load().Invoke(ctx, target, namespace, verb, path)
}

func (g *Guard) InvokeActor(ctx context.Context, actorType, id, method string) (context.Context, error) {
	return g.current.Load().InvokeActor(ctx, actorType, id, method)
}

func (g *Guard) Admit(ctx context.Context, namespace, authorization, verb, path string) (gatekeeper.Visitor, error) {
	return g.current.Load().Admit(ctx, namespace, authorization, verb, path)
}

func (g *Guard) Tenant(ctx context.Context, name string) error {
	return g.current.Load().Tenant(ctx, name)
}

func (g *Guard) Publish(ctx context.Context, pubsub, topic string) error {
	return g.current.Load().Publish(ctx, pubsub, topic)
}

func (g *Guard) Binding(ctx context.Context, name, componentType, operation string) error {
	return g.current.Load().Binding(ctx, name, componentType, operation)
}

func (g *Guard) Configuration(ctx context.Context, store string, keys []string) error {
	return g.current.Load().Configuration(ctx, store, keys)
}

func (g *Guard) GuardsState() bool { return g.current.Load().GuardsState() }

func (g *Guard) State(ctx context.Context, store, tenant string, uses ...gatekeeper.Use) error {
	if guard := g.current.Load(); guard.GuardsState() {
		return guard.State(ctx, store, tenant, uses...)
	}
	return nil
}
