// Package catalog opens components. It knows every type, shares those that
// apps describe alike, and turns an app's resource files into what its scope holds.
package catalog

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/embedded"
	"github.com/berth/berth/components/memory"
	"github.com/berth/berth/host/internal/policy/resiliency"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/host/internal/wire/fault"
)

// Catalog holds a host's open components. Apps that describe one alike share it.
type Catalog struct {
	system     *System
	logger     *slog.Logger
	engine     *sandbox.Engine
	resiliency *resiliency.Engine

	mu       sync.Mutex
	shared   map[fingerprint]*sharedComponent
	memoryDB *embedded.DB
}

type sharedComponent struct {
	components.Component
	users int
	// process is the entry of the helper that serves it, if one does.
	process *fingerprint
}

// fingerprint stands for a description that may hold secrets.
type fingerprint [sha256.Size]byte

func fingerprintOf(parts ...any) fingerprint { return sha256.Sum256(fmt.Appendf(nil, "%q", parts)) }

// New returns a catalog with nothing open.
func New(system *System, engine *sandbox.Engine, policies *resiliency.Engine, logger *slog.Logger) *Catalog {
	return &Catalog{system: system, engine: engine, resiliency: policies, logger: logger, shared: map[fingerprint]*sharedComponent{}}
}

// open returns the component, and the function that gives it up.
func (c *Catalog) open(ctx context.Context, componentType string, spec components.Spec) (components.Component, func(), error) {
	if err := checkType(componentType, spec.Env); err != nil {
		return nil, nil, err
	}
	key := fingerprintOf(componentType, spec.Name, spec.Options)
	if strings.HasPrefix(componentType, "state.postgres") {
		key = fingerprintOf(key, spec.Version) // each has a table of its own
	}
	if kind := kindOf(componentType); kind != "state" && kind != "pubsub" && kind != "lock" || !isBuiltIn(componentType) {
		key = fingerprintOf(key, spec.Version, spec.Dir, spec.Env) // the others read files or the environment
	}
	if kindOf(componentType) == "bindings" {
		key = fingerprintOf(key, spec.AppID)
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	if c.shared == nil {
		return nil, nil, fault.ErrClosing
	}
	entry := c.shared[key]
	if entry == nil {
		spec.Logger = c.logger.With("component", spec.Name)
		var err error
		if t, needed := helperType(componentType, spec.Env); needed {
			entry, err = c.openInHelper(ctx, t, spec)
		} else {
			entry = new(sharedComponent)
			entry.Component, err = openerOf(componentType)(ctx, c, spec)
		}
		if err != nil {
			return nil, nil, err
		}
		c.shared[key] = entry
	}
	entry.users++
	return entry.Component, sync.OnceFunc(func() { c.release(key) }), nil
}

func (c *Catalog) release(key fingerprint) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.giveUp(key)
}

// giveUp is release for a caller that holds mu.
func (c *Catalog) giveUp(key fingerprint) {
	entry := c.shared[key]
	if entry == nil {
		return // the catalog has closed
	}
	if entry.users--; entry.users == 0 {
		delete(c.shared, key)
		if err := entry.Close(); err != nil {
			c.logger.Warn("a component did not close cleanly", "error", err)
		}
		if entry.process != nil {
			c.giveUp(*entry.process)
		}
	}
}

// memory returns the host's in-memory store. It is for openers, which run under mu.
func (c *Catalog) memory() (_ *embedded.DB, err error) {
	if c.memoryDB == nil {
		c.memoryDB, err = memory.Open(c.logger)
	}
	return c.memoryDB, err
}

// Close closes every component.
func (c *Catalog) Close() (err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, entry := range c.shared {
		err = errors.Join(err, entry.Close())
	}
	c.shared = nil
	if c.memoryDB != nil {
		err = errors.Join(err, c.memoryDB.Close())
	}
	return err
}
