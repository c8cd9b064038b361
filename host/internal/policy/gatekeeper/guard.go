package gatekeeper

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/wire/fault"
)

// The actions on a resource of kind "state".
const (
	GetState    = "get"
	SetState    = "set"
	DeleteState = "delete"
)

// Guard holds one app's own calls to the policies. A nil Guard allows them all.
type Guard struct {
	service                        *Service
	appID                          string
	invoke, publish, state, tenant bool
	bindings, configuration        bool
	bearers                        *verifier // nil if tokens mean nothing here
	// asApp and asBearer are what accesses have in common, by kind of principal.
	asApp, asBearer abi.Access
}

// Guard returns nil if the configuration enforces nothing and verifies no tokens.
func (s *Service) Guard(appID, namespace string, settings config.Gatekeeper) (*Guard, error) {
	if len(settings.Enforce) == 0 && settings.JWT == nil {
		return nil, nil
	}
	g := &Guard{
		service: s, appID: appID,
		invoke:  slices.Contains(settings.Enforce, config.EnforceInvoke),
		publish: slices.Contains(settings.Enforce, config.EnforcePublish),
		state:   slices.Contains(settings.Enforce, config.EnforceState),
		tenant:  slices.Contains(settings.Enforce, config.EnforceTenant),

		bindings:      slices.Contains(settings.Enforce, config.EnforceBindings),
		configuration: slices.Contains(settings.Enforce, config.EnforceConfiguration),

		asApp: abi.Access{
			PrincipalID: appID, Roles: []string{"app"}, PrincipalAttr: object("namespace", namespace),
			Metadata: object("appId", appID, "namespace", namespace, "principalType", "app"),
		},
		asBearer: abi.Access{Metadata: object("appId", appID, "namespace", namespace, "principalType", "jwt")},
	}
	var err error
	if settings.JWT != nil {
		g.bearers, err = newVerifier(*settings.JWT, s.Logger)
	}
	return g, err
}

func object(namesAndValues ...string) json.RawMessage {
	out := []byte{'{'}
	for member := range slices.Chunk(namesAndValues, 2) {
		out = append(appendString(append(appendString(out, member[0]), ':'), member[1]), ',')
	}
	out[len(out)-1] = '}'
	return out
}

type authorizationKey struct{}

// WithAuthorization marks a call that came through an API port, with its
// Authorization header, which may be empty.
func (g *Guard) WithAuthorization(ctx context.Context, header string) context.Context {
	if g == nil || g.bearers == nil {
		return ctx
	}
	return context.WithValue(ctx, authorizationKey{}, header)
}

// Invoke judges a call to an app, or to an endpoint with an empty namespace.
// The path is the one that the callee gets. The context that it returns is for
// the callee, whose own calls are made as itself.
func (g *Guard) Invoke(ctx context.Context, target, namespace, verb, path string) (context.Context, error) {
	if g == nil {
		return ctx, nil
	}
	var err error
	if g.invoke {
		err = eachReading(namespace, verb, path, func(attr []byte) error { return g.authorize(ctx, "app", attr, Use{target, "invoke"}) })
	}
	return g.forCallee(ctx), err
}

// InvokeActor is Invoke for an actor's method.
func (g *Guard) InvokeActor(ctx context.Context, actorType, id, method string) (_ context.Context, err error) {
	if g != nil && g.invoke {
		err = g.authorize(ctx, "actor", object("type", actorType, "method", method), Use{id, "invoke"})
	}
	return g.forCallee(ctx), err
}

func (g *Guard) forCallee(ctx context.Context) context.Context {
	if g == nil || g.bearers == nil {
		return ctx
	}
	return context.WithValue(ctx, authorizationKey{}, nil)
}

// Tenant judges naming a tenant in a job, an event or a request.
func (g *Guard) Tenant(ctx context.Context, name string) error {
	if g == nil || !g.tenant {
		return nil
	}
	return g.authorize(ctx, "tenant", nil, Use{name, "use"})
}

// Publish judges publishing to a topic.
func (g *Guard) Publish(ctx context.Context, pubsub, topic string) error {
	if g == nil || !g.publish {
		return nil
	}
	return g.authorize(ctx, "topic", object("pubsub", pubsub), Use{topic, "publish"})
}

// Binding judges an operation on an output binding.
func (g *Guard) Binding(ctx context.Context, name, componentType, operation string) error {
	if g == nil || !g.bindings {
		return nil
	}
	return g.authorize(ctx, "binding", object("type", componentType), Use{name, operation})
}

// Configuration judges reading or watching items. No keys means all, which is the id "*".
func (g *Guard) Configuration(ctx context.Context, store string, keys []string) error {
	if g == nil || !g.configuration {
		return nil
	}
	if len(keys) == 0 {
		keys = []string{"*"}
	}
	uses := make([]Use, len(keys))
	for i, key := range keys {
		uses[i] = Use{key, "get"}
	}
	return g.authorize(ctx, "configuration", object("store", store), uses...)
}

// Use is an action on one resource.
type Use struct{ ID, Action string }

// GuardsState reports whether State has anything to judge.
func (g *Guard) GuardsState() bool { return g != nil && g.state }

// State judges actions on a store's keys. All must be allowed.
func (g *Guard) State(ctx context.Context, store, tenant string, uses ...Use) error {
	if !g.GuardsState() {
		return nil
	}
	return g.authorize(ctx, "state", object("store", store, "tenant", tenant), uses...)
}

func (g *Guard) authorize(ctx context.Context, kind string, attr []byte, uses ...Use) error {
	access := g.asApp
	if header, viaPort := ctx.Value(authorizationKey{}).(string); viaPort && g.bearers != nil && (header != "" || g.bearers.Required) {
		access = g.asBearer
		if err := g.bearers.identify(header, &access); err != nil {
			return err
		}
	}
	return g.judge(ctx, access, kind, attr, uses...)
}

// judge has the policies decide for the principal of access.
func (g *Guard) judge(ctx context.Context, access abi.Access, kind string, attr []byte, uses ...Use) error {
	access.Kind, access.ResourceAttr = kind, attr
	accesses := make([]abi.Access, len(uses))
	for i, use := range uses {
		accesses[i] = access
		accesses[i].ResourceID, accesses[i].Action = use.ID, use.Action
	}

	results, _, err := g.service.Check(ctx, g.appID, accesses, false)
	for i, result := range results {
		if !result.Allowed() {
			return fault.Denied.Errorf("the gatekeeper does not allow %s to %s %s %s", access.PrincipalID, uses[i].Action, kind, uses[i].ID)
		}
	}
	return err
}
