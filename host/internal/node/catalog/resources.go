package catalog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app/appspec"
	"github.com/berth/berth/host/internal/app/middleware"
	"github.com/berth/berth/host/internal/block/crypto"
	"github.com/berth/berth/host/internal/block/pubsub"
	"github.com/berth/berth/host/internal/block/secrets"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/observe/metrics"
	"github.com/berth/berth/host/internal/policy/resiliency"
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
	bindings      map[string]*binding
}

// binding is one app's hold on a component.
type binding struct {
	scope.Resource
	described fingerprint
	release   func()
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
}

// Load reads and opens an app's resources, keeping what is unchanged from an
// earlier load. It changes nothing that is in use.
func (c *Catalog) Load(ctx context.Context, spec appspec.Spec, owner *scope.Scope, earlier *Loaded) (*Loaded, error) {
	return (&loader{c, spec, owner}).load(ctx, earlier)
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
	if next.Resiliency, err = ld.loadResiliency(ctx, mine.Resiliency); err != nil {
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
		if !component.IgnoreErrors {
			return nil, err
		}
		ld.scope.Logger.Warn("going on without a component", "error", err)
	}
	if err := ld.checkPipelines(next.Components); err != nil {
		return nil, err
	}
	next.Endpoints, err = ld.openEndpoints(ctx, mine.HTTPEndpoints, next)
	return next, err
}

// defaults goes by every app's resources, so that a scope that hides a store does not put another in its place.
func (ld *loader) defaults(all *config.Resources) []config.Component {
	return slices.DeleteFunc(slices.Clone(defaultComponents), func(fallback config.Component) bool {
		return !ld.spec.Defaults || !ld.scope.Config.Components.Allows(fallback) ||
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
	if !ld.scope.Config.Components.Allows(component) {
		return nil, fmt.Errorf("type %s is denied by the configuration", component.Type)
	}
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(component.InitTimeout, defaultInitTimeout))
	defer cancel()

	options, secretNames := components.Options{}, components.Options{}
	for _, item := range component.Metadata {
		var err error
		if options[item.Name], err = ld.resolve(ctx, item.Source, component.SecretStore, next); err != nil {
			return nil, fmt.Errorf("option %s: %w", item.Name, err)
		}
		if item.SecretKeyRef != nil {
			secretNames[item.Name] = item.SecretKeyRef.Name
		}
	}
	if err := crypto.CheckSecretStore(component.Type, options, next.Components); err != nil {
		return nil, err
	}
	// Before {uuid} is filled in, or every reload would look like a change.
	described := fingerprintOf(component.Type, component.Version, options, secretNames)
	if earlier != nil && earlier.described == described {
		return earlier, nil
	}
	for _, item := range component.Metadata {
		if item.SecretKeyRef == nil {
			options[item.Name] = ld.expand(options[item.Name])
		}
	}

	ld.nameGroup(component.Type, options)
	openAs := component.Type
	if ld.spec.Embedded && strings.HasSuffix(openAs, ".redis") {
		openAs = kindOf(openAs) + ".berth"
	}
	impl, release, err := ld.catalog.open(ctx, openAs, components.Spec{Name: component.Name, Options: options, Dir: ld.spec.Dir, Env: ld.spec.Env})
	if err != nil {
		ld.scope.Metrics.Count(metrics.ComponentFailed, metrics.Labels{component.Type})
		return nil, err
	}
	ld.scope.Metrics.Count(metrics.ComponentOpened, metrics.Labels{component.Type})
	resource, err := kinds[kindOf(openAs)].bind(&scope.Component{
		Name: component.Name, Type: component.Type, Version: component.Version, Options: options, SecretNames: secretNames, Impl: impl, Owner: ld.scope,
	})
	if err != nil {
		release()
		return nil, err
	}
	return &binding{Resource: resource, described: described, release: release}, nil
}

// resolve returns a value from the file, the environment or a secret store that is already open.
func (ld *loader) resolve(ctx context.Context, source config.Source, storeName string, opened *Loaded) (string, error) {
	ref := source.SecretKeyRef
	switch {
	case ref == nil && source.EnvRef != "":
		return ld.spec.Getenv(source.EnvRef), nil
	case ref == nil:
		return string(source.Value), nil
	case storeName == "":
		return "", errors.New("a secretKeyRef needs auth.secretStore to name a secret store")
	}
	store, ok := opened.Components[storeName].(*secrets.Store)
	if !ok {
		return "", fmt.Errorf("auth.secretStore names %s, which is not a secret store in this app's scope", storeName)
	}
	secret, err := store.Impl.(components.SecretStore).Secret(ctx, ref.Name)
	if err != nil {
		return "", fmt.Errorf("secret %s in %s: %w", ref.Name, storeName, err)
	}
	value, ok := secret[ref.Key]
	if !ok {
		return "", fmt.Errorf("secret %s in %s has no key %s", ref.Name, storeName, ref.Key)
	}
	return value, nil
}

// expand fills in the placeholders that Dapr allows in a component's options.
func (ld *loader) expand(value string) string {
	for strings.Contains(value, "{uuid}") {
		value = strings.Replace(value, "{uuid}", uuid.NewString(), 1)
	}
	if !strings.Contains(value, "{") {
		return value
	}
	return strings.NewReplacer(
		"{appID}", ld.spec.ID,
		"{podName}", ld.spec.Getenv("POD_NAME"),
		"{namespace}", ld.scope.Namespace+"."+ld.spec.ID,
	).Replace(value)
}

// nameGroup gives a pluggable broker the app's consumer group, which it learns only from its options.
func (ld *loader) nameGroup(componentType string, options components.Options) {
	if !isBuiltIn(componentType) && kindOf(componentType) == "pubsub" && options.Get("consumerID") == "" {
		options["consumerID"] = ld.spec.ID
	}
}

func (ld *loader) checkPipelines(have map[string]scope.Resource) error {
	err := middleware.Check(ld.scope.Config.AppHTTPPipeline, have)
	if err == nil && ld.spec.Listen != nil {
		err = middleware.Check(ld.scope.Config.HTTPPipeline, have)
	}
	return err
}

func (ld *loader) loadResiliency(ctx context.Context, documents []config.Resiliency) (*resiliency.Policies, error) {
	policies, problems := ld.catalog.resiliency.Load(ctx, ld.spec.ID, documents)
	if err := problems.Err(); err != nil {
		return nil, err
	}
	ld.scope.Warn(problems)
	policies.CountIn(ld.scope.Metrics)
	return policies, nil
}
