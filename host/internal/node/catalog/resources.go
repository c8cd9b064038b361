package catalog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app/appspec"
	"github.com/berth/berth/host/internal/app/middleware"
	"github.com/berth/berth/host/internal/block/bindings"
	"github.com/berth/berth/host/internal/block/crypto"
	"github.com/berth/berth/host/internal/block/pubsub"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/scope"
)

const defaultInitTimeout = 5 * time.Second // Dapr's

// defaultComponents are on the embedded store, or in the cluster's Redis.
var defaultComponents = []config.Component{
	{Resource: config.Resource{Name: "statestore"}, Type: "state.berth", Version: "v1", Metadata: []config.Item{
		{Name: "actorStateStore", Source: config.Source{Value: "true"}},
	}},
	{Resource: config.Resource{Name: "pubsub"}, Type: "pubsub.berth", Version: "v1"},
	{Resource: config.Resource{Name: "lockstore"}, Type: "lock.berth", Version: "v1"},
}

// Loaded is an app's resource files, opened.
type Loaded struct {
	scope.Resources
	Subscriptions []config.Subscription
	bindings      map[string]*binding // nil before the first load
	// skipped holds the causes for which documents could not be used.
	skipped map[string]bool
}

// binding is one app's hold on a component.
type binding struct {
	scope.Resource
	described fingerprint
	release   func()
	// whole says that it was opened with all of its secrets.
	whole bool
}

// ReleaseExcept gives up the components that another load does not also use.
func (l *Loaded) ReleaseExcept(other *Loaded) {
	for name, b := range l.bindings {
		if other.bindings[name] != b {
			b.release()
		}
	}
}

// loader opens resources for one app.
type loader struct {
	catalog *Catalog
	spec    appspec.Spec
	scope   *scope.Scope
	config  *config.Configuration
}

// Load reads and opens an app's resources under a configuration, keeping what is
// unchanged from an earlier load. It changes nothing that is in use.
func (c *Catalog) Load(ctx context.Context, spec appspec.Spec, owner *scope.Scope, configuration *config.Configuration, earlier *Loaded) (*Loaded, error) {
	return (&loader{c, spec, owner, configuration}).load(ctx, earlier)
}

func (ld *loader) load(ctx context.Context, earlier *Loaded) (_ *Loaded, err error) {
	all, err := config.LoadResources(ld.spec.ResourcePaths)
	if err != nil {
		return nil, err
	}
	ld.scope.Warn(all.Warnings)
	mine, err := all.For(ld.spec.ID, ld.spec.Namespace)
	if err != nil {
		return nil, err
	}
	ld.scope.Warn(mine.Warnings)
	for _, subscription := range mine.Subscriptions {
		if err := pubsub.Check(subscription); err != nil {
			return nil, fmt.Errorf("%s: %w", subscription.Position, err)
		}
	}

	next := &Loaded{
		Resources:     scope.Resources{Components: map[string]scope.Resource{}},
		Subscriptions: mine.Subscriptions,
		bindings:      map[string]*binding{},
	}
	if err := next.noteSkipped(append(ld.loadResiliency(ctx, mine.Resiliency, next), all.Skipped...), earlier); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			next.ReleaseExcept(earlier)
		}
	}()
	for _, component := range inOpeningOrder(append(mine.Components, ld.defaults(all)...)) {
		ld.scope.Warn(checkOptions(component))
		b, err := ld.bind(ctx, component, next, earlier.bindings[component.Name])
		if err == nil {
			next.bindings[component.Name], next.Components[component.Name] = b, b.Resource
			continue
		}
		if err = fmt.Errorf("component %s: %w", component.Name, err); component.Position.File != "" {
			err = fmt.Errorf("%s: %w", component.Position, err)
		}
		if _, harmless := errors.AsType[leftOut](err); !harmless && !component.IgnoreErrors {
			return nil, err
		}
		ld.scope.Logger.Warn("going on without a component", "error", err)
	}
	if err := ld.checkPipelines(next.Components); err != nil {
		return nil, err
	}
	next.Endpoints = ld.openEndpoints(ctx, mine.HTTPEndpoints, next, earlier)
	return next, nil
}

// noteSkipped refuses a reload that would skip more than before: a slip in an edit must not take away what works.
func (l *Loaded) noteSkipped(skipped []config.Skipped, earlier *Loaded) error {
	l.skipped = map[string]bool{}
	for _, document := range skipped {
		cause := document.Problems[0].File + ": " + document.Problems[0].Cause
		if l.skipped[cause] = true; earlier.bindings != nil && !earlier.skipped[cause] {
			return document.Problems.Err()
		}
	}
	return nil
}

// defaults goes by every app's resources, and by those that were skipped, so that
// neither a scope nor a slip that hides a store puts another in its place.
func (ld *loader) defaults(all *config.Resources) []config.Component {
	return slices.DeleteFunc(slices.Clone(defaultComponents), func(fallback config.Component) bool {
		return !ld.spec.Defaults || !ld.config.Components.Allows(fallback) ||
			slices.ContainsFunc(all.Skipped, func(s config.Skipped) bool { return s.MayBe(kindOf(fallback.Type)) }) ||
			slices.ContainsFunc(all.Components, func(c config.Component) bool {
				return c.Name == fallback.Name || kindOf(c.Type) == kindOf(fallback.Type)
			})
	})
}

// inOpeningOrder puts secret stores first, those that need no secrets before those that do.
func inOpeningOrder(list []config.Component) []config.Component {
	rank := func(c config.Component) int {
		switch {
		case kindOf(c.Type) != "secretstores":
			return 2
		case c.SecretStore != "":
			return 1
		}
		return 0
	}
	slices.SortStableFunc(list, func(a, b config.Component) int { return rank(a) - rank(b) })
	return list
}

func (ld *loader) bind(ctx context.Context, component config.Component, next *Loaded, earlier *binding) (*binding, error) {
	if !ld.config.Components.Allows(component) {
		return nil, leftOut{fmt.Errorf("type %s is denied by the configuration", component.Type)}
	}
	openAs := servedAs(component.Type, ld.spec.Embedded, ld.spec.Env)
	if t, needed := helperType(openAs, ld.spec.Env); needed {
		if err := findHelper(t, component); err != nil && earlier == nil {
			return nil, leftOut{err}
		}
	} else if err := checkType(openAs, ld.spec.Env); err != nil && onlyInDapr(openAs) {
		return nil, leftOut{err}
	}
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(component.InitTimeout, defaultInitTimeout))
	defer cancel()

	resolved, err := ld.resolveAll(ctx, component.Metadata, component.SecretStore, next)
	lacking := errors.Join(resolved.lacking...)
	switch {
	case earlier != nil && earlier.whole && cmp.Or(err, lacking) != nil:
		ld.scope.Logger.Warn("a component stays as it was, since a secret cannot be had", "component", component.Name, "error", cmp.Or(err, lacking))
		return earlier, nil
	case err != nil:
		return nil, err
	case lacking != nil:
		ld.scope.Logger.Warn("a component goes on without a secret", "at", component.Position.String(), "component", component.Name, "error", lacking)
	}
	options, secretNames := resolved.options, resolved.secretNames
	if err := crypto.CheckSecretStore(component.Type, options, next.Components); err != nil {
		return nil, err
	}
	// Before {uuid} is filled in, or every reload would look like a change.
	described := fingerprintOf(component.Type, component.Version, options, secretNames)
	if earlier != nil && earlier.described == described {
		return earlier, nil
	}
	generated := components.Options{}
	for _, item := range component.Metadata {
		if secretNames[item.Name] == "" {
			if strings.Contains(options[item.Name], "{uuid}") {
				generated[item.Name] = options[item.Name]
			}
			options[item.Name] = ld.expand(options[item.Name])
		}
	}

	if _, _, err := components.Directions(options); err != nil && kindOf(openAs) == "bindings" {
		return nil, leftOut{err}
	}
	ld.nameGroup(openAs, options)
	impl, release, err := ld.openWhenUp(ctx, openAs, components.Spec{
		Name: component.Name, Version: component.Version, Options: options, Dir: ld.spec.Dir, Env: ld.spec.Env, AppID: ld.spec.ID,
	})
	if err != nil {
		ld.scope.Metrics.Count(metrics.ComponentFailed, metrics.Labels{component.Type})
		if errors.Is(err, bindings.ErrNoURL) {
			err = leftOut{err}
		}
		return nil, err
	}
	ld.scope.Metrics.Count(metrics.ComponentOpened, metrics.Labels{component.Type})
	resource, err := kinds[kindOf(openAs)].bind(&scope.Component{
		Name: component.Name, Type: component.Type, Version: component.Version, Options: inHostsTerms(component.Type, options),
		SecretNames: secretNames, Generated: generated, Impl: impl, Owner: ld.scope,
	})
	if err != nil {
		release()
		return nil, err
	}
	return &binding{Resource: resource, described: described, release: release, whole: lacking == nil}, nil
}

// nameGroup gives a pluggable broker the app's consumer group, which it learns only from its options.
func (ld *loader) nameGroup(componentType string, options components.Options) {
	if !isBuiltIn(componentType) && kindOf(componentType) == "pubsub" && options.Get("consumerID") == "" {
		options["consumerID"] = ld.spec.ID
	}
}

func (ld *loader) checkPipelines(have map[string]scope.Resource) error {
	err := middleware.Check(ld.config.AppHTTPPipeline, have)
	if err == nil && ld.spec.Listen != nil {
		err = middleware.Check(ld.config.HTTPPipeline, have)
	}
	return err
}
