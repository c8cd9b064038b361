package catalog

import (
	"context"
	"fmt"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/embedded"
	"github.com/berth/berth/components/pluggable"
	"github.com/berth/berth/components/redis"
	"github.com/berth/berth/host/internal/block/configuration"
	"github.com/berth/berth/host/internal/cluster"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/internal/postgres"
)

// opener opens a component of one type.
type opener func(ctx context.Context, c *Catalog, spec components.Spec) (components.Component, error)

func onDisk(c *Catalog) (*embedded.DB, error) { return c.system.Embedded() }

func inMemory(c *Catalog) (*embedded.DB, error) { return c.memory() }

func inDB[T components.Component](db func(*Catalog) (*embedded.DB, error), open func(*embedded.DB, components.Spec) (T, error)) opener {
	return func(_ context.Context, c *Catalog, spec components.Spec) (components.Component, error) {
		store, err := db(c)
		if err != nil {
			return nil, err
		}
		return open(store, spec)
	}
}

func inRedis[T components.Component](open func(*redis.Pool, context.Context, components.Spec) (T, error)) opener {
	return func(ctx context.Context, c *Catalog, spec components.Spec) (components.Component, error) {
		component, err := open(c.system.redis, ctx, spec)
		if err != nil {
			return nil, fmt.Errorf("%w (to run without Redis, pass --embedded)", err)
		}
		c.system.warnOfRisks(ctx, spec)
		return component, nil
	}
}

func inPostgres[T components.Component](open func(*postgres.Pool, context.Context, components.Spec) (T, error)) opener {
	return func(ctx context.Context, c *Catalog, spec components.Spec) (components.Component, error) {
		return open(c.system.postgres, ctx, spec)
	}
}

func alone[T components.Component](open func(components.Spec) (T, error)) opener {
	return func(_ context.Context, _ *Catalog, spec components.Spec) (components.Component, error) {
		return open(spec)
	}
}

// patient is alone for a component that may wait on the network while it opens.
func patient[T components.Component](open func(context.Context, components.Spec) (T, error)) opener {
	return func(ctx context.Context, _ *Catalog, spec components.Spec) (components.Component, error) {
		return open(ctx, spec)
	}
}

// inCluster opens a component of Berth's own type: in the cluster's store if there is one, and otherwise alone.
func inCluster[T components.Component](open func(cluster.Store, context.Context, components.Spec) (T, error), alone opener) opener {
	return func(ctx context.Context, c *Catalog, spec components.Spec) (components.Component, error) {
		if c.system.shared == nil {
			return alone(ctx, c, spec)
		}
		return open(c.system.shared, ctx, spec)
	}
}

func ownConfiguration(_ context.Context, c *Catalog, spec components.Spec) (components.Component, error) {
	backend, err := c.system.Backend()
	if err != nil {
		return nil, err
	}
	return configuration.OpenOwn(backend, spec), nil
}

// inSandbox opens a component that is a module.
func inSandbox(open func(context.Context, *sandbox.Engine, components.Spec) (components.Component, error)) opener {
	return func(ctx context.Context, c *Catalog, spec components.Spec) (components.Component, error) {
		return open(ctx, c.engine, spec)
	}
}

// openerOf takes a type that is not built in for a pluggable one.
func openerOf(componentType string) opener {
	if known, builtIn := componentTypes[componentType]; builtIn {
		return known.open
	}
	return func(ctx context.Context, _ *Catalog, spec components.Spec) (components.Component, error) {
		return pluggable.Open(ctx, componentType, spec)
	}
}
