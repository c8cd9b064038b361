package node

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/embedded"
	"github.com/berth/berth/components/keys"
	"github.com/berth/berth/components/local"
	"github.com/berth/berth/components/pluggable"
	"github.com/berth/berth/components/redis"
	"github.com/berth/berth/host/internal/cluster"
	"github.com/berth/berth/host/internal/crypto"
	"github.com/berth/berth/host/internal/lock"
	"github.com/berth/berth/host/internal/middleware"
	"github.com/berth/berth/host/internal/pubsub"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/secrets"
	"github.com/berth/berth/host/internal/state"
	"github.com/berth/berth/internal/yamlfile"
)

// opener opens a component of one type.
type opener func(ctx context.Context, c *catalog, spec components.Spec) (components.Component, error)

// componentTypes is every type of component. A new one is a line here.
var componentTypes = map[string]opener{
	"state.berth":      inCluster((*cluster.Store).StateStore, inDB(onDisk, (*embedded.DB).StateStore)),
	"pubsub.berth":     inCluster((*cluster.Store).Broker, inDB(onDisk, (*embedded.DB).Broker)),
	"lock.berth":       inCluster((*cluster.Store).LockStore, inDB(onDisk, (*embedded.DB).LockStore)),
	"state.in-memory":  inDB(inMemory, (*embedded.DB).StateStore),
	"pubsub.in-memory": inDB(inMemory, (*embedded.DB).Broker),
	"lock.in-memory":   inDB(inMemory, (*embedded.DB).LockStore),

	"state.redis":  inRedis((*redis.Pool).StateStore),
	"pubsub.redis": inRedis((*redis.Pool).Broker),
	"lock.redis":   inRedis((*redis.Pool).LockStore),

	"secretstores.local.file": alone(local.FileSecrets),
	"secretstores.local.env":  alone(local.EnvSecrets),

	"crypto.dapr.localstorage": alone(keys.OpenFolder),
	"crypto.dapr.jwks":         patient(keys.OpenJWKS),
	crypto.BuiltinType:         alone(crypto.OpenBuiltin),

	"middleware.http.wasm":        inSandbox(middleware.OpenWasm),
	"middleware.http.opa":         inSandbox(middleware.OpenOPA),
	"middleware.http.routeralias": alone(middleware.OpenAlias),
}

// binders gives each kind of component, the part of its type before the dot, to its block.
var binders = map[string]func(*scope.Component) (scope.Resource, error){
	"state":        state.Bind,
	"pubsub":       pubsub.Bind,
	"lock":         lock.Bind,
	"secretstores": secrets.Bind,
	"crypto":       crypto.Bind,
	"middleware":   middleware.Bind,
}

func kindOf(componentType string) string {
	kind, _, _ := strings.Cut(componentType, ".")
	return kind
}

// CheckType reports a type of component that Berth does not have, and that no
// pluggable component's socket offers in the given environment.
func CheckType(componentType string, env []string) error {
	if componentTypes[componentType] != nil {
		return nil
	}
	_, noSocket := pluggable.Socket(componentType, env)
	if noSocket == nil {
		return nil
	}
	if errors.Is(noSocket, components.ErrUnsupported) {
		return unknownType(componentType)
	}
	return fmt.Errorf("%w (%w)", unknownType(componentType), noSocket)
}

func unknownType(componentType string) error {
	types := slices.Sorted(maps.Keys(componentTypes))
	if hint := yamlfile.DidYouMean(componentType, types); hint != "" {
		return fmt.Errorf("there is no component type %s%s", componentType, hint)
	}
	kind := kindOf(componentType)
	if types = slices.DeleteFunc(types, func(t string) bool { return kindOf(t) != kind }); len(types) == 0 {
		return fmt.Errorf("there is no component type %s: Berth has no %s components; remove it, or set spec.ignoreErrors", componentType, kind)
	}
	return fmt.Errorf("there is no component type %s; use %s", componentType, strings.Join(types, ", "))
}

func onDisk(c *catalog) (*embedded.DB, error)   { return c.system.embedded() }
func inMemory(c *catalog) (*embedded.DB, error) { return c.memory() }

func inDB[T components.Component](db func(*catalog) (*embedded.DB, error), open func(*embedded.DB, components.Spec) (T, error)) opener {
	return func(_ context.Context, c *catalog, spec components.Spec) (components.Component, error) {
		store, err := db(c)
		if err != nil {
			return nil, err
		}
		return open(store, spec)
	}
}

func inRedis[T components.Component](open func(*redis.Pool, context.Context, components.Spec) (T, error)) opener {
	return func(ctx context.Context, c *catalog, spec components.Spec) (components.Component, error) {
		component, err := open(c.redis, ctx, spec)
		if err != nil {
			return nil, fmt.Errorf("%w (to run without Redis, pass --embedded)", err)
		}
		return component, nil
	}
}

func alone[T components.Component](open func(components.Spec) (T, error)) opener {
	return func(_ context.Context, _ *catalog, spec components.Spec) (components.Component, error) {
		return open(spec)
	}
}

// patient is alone for a component that may wait on the network while it opens.
func patient[T components.Component](open func(context.Context, components.Spec) (T, error)) opener {
	return func(ctx context.Context, _ *catalog, spec components.Spec) (components.Component, error) {
		return open(ctx, spec)
	}
}
