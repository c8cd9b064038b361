package resiliency

import (
	"cmp"
	"context"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/internal/yamlfile"
)

// Dapr's defaults.
const (
	defaultRetryDuration  = 5 * time.Second
	defaultMaxInterval    = time.Minute
	defaultBreakerTimeout = time.Minute
	defaultAppCacheSize   = 100
	defaultActorCacheSize = 5000
)

// catalog holds the policies of one app's documents by name. A later document
// replaces what an earlier one has under the same name.
type catalog struct {
	timeouts map[string]time.Duration
	retries  map[string]*retry
	breakers map[string]*breakerPolicy
	modules  map[string]*custom
}

// retry is a retry policy. Its JSON is what a module sees as input.policy.
type retry struct {
	Policy      string  `json:"policy"`
	Duration    float64 `json:"duration"`
	MaxInterval float64 `json:"maxInterval"`
	MaxRetries  int     `json:"maxRetries"`

	http, grpc statuses
}

// matches reports whether a status counts as a failure. Without a policy, all do.
func (r *retry) matches(code int) bool {
	switch {
	case r == nil:
		return true
	case grpcStatuses.has(code):
		return r.grpc.has(code)
	default:
		return r.http.has(code)
	}
}

// custom is a user's module, with the parameters that the document gives it.
type custom struct {
	module
	name   string
	params []byte
}

type loader struct {
	*Policies
	problems yamlfile.Problems
}

// Load builds an app's policies from the documents in its scope, and compiles
// the modules that they name. The problems hold warnings too; if their Err is
// not nil, the policies are. They are also nil, and usable, without documents.
func (e *Engine) Load(ctx context.Context, appID string, documents []config.Resiliency) (*Policies, yamlfile.Problems) {
	if len(documents) == 0 {
		return nil, nil
	}
	l := loader{Policies: newPolicies(e, appID)}
	specs := make([]spec, len(documents))
	for i, document := range documents {
		l.problems.Add(document.Spec.Decode(&specs[i]))
		l.addPolicies(ctx, &specs[i])
	}
	for i := range specs {
		l.addTargets(&specs[i])
	}
	if l.problems = l.problems.Sorted(); l.problems.Err() != nil {
		return nil, l.problems
	}
	return l.Policies, l.problems
}

func (l *loader) failf(at yamlfile.Position, format string, args ...any) {
	l.problems.Addf(at, yamlfile.Invalid, format, args...)
}

func (l *loader) addPolicies(ctx context.Context, s *spec) {
	for name, timeout := range s.Policies.Timeouts {
		l.timeouts[name] = time.Duration(timeout)
	}
	for name, r := range s.Policies.Retries {
		l.retries[name] = l.readRetry(name, r)
	}
	for name, b := range s.Policies.Breakers {
		builtIn, err := l.engine.builtIn(b.Trip.Scalar())
		if err != nil {
			l.failf(b.Trip.Position, "in trip: %v", err)
		}
		l.breakers[name] = &breakerPolicy{
			probes:   max(b.MaxRequests, 1),
			interval: time.Duration(b.Interval),
			timeout:  cmp.Or(time.Duration(b.Timeout), defaultBreakerTimeout),
			builtIn:  builtIn,
		}
	}
	for name, m := range s.Policies.Modules {
		if m.File == "" {
			continue // Decode has said so
		}
		path := m.File
		if !filepath.IsAbs(path) {
			path = filepath.Join(filepath.Dir(m.Position.File), path)
		}
		loaded, err := l.engine.loadModule(ctx, path)
		if err != nil {
			l.failf(m.Position, "module %s: %v", name, err)
		}
		l.modules[name] = &custom{module: loaded, name: name, params: []byte("{}")}
		if m.Params != nil {
			l.modules[name].params = m.Params.JSON()
		}
	}
}

func (l *loader) readRetry(name string, s retrySpec) *retry {
	r := &retry{
		Policy:      cmp.Or(s.Policy, "constant"),
		Duration:    s.Duration.or(defaultRetryDuration),
		MaxInterval: s.MaxInterval.or(defaultMaxInterval),
		MaxRetries:  -1,
		http:        s.Matching.HTTP,
		grpc:        s.Matching.GRPC,
	}
	if s.MaxRetries != nil {
		r.MaxRetries = *s.MaxRetries
	}
	if !r.http.within(httpStatuses) || !r.grpc.within(grpcStatuses) {
		l.failf(s.Position, "HTTP statuses go from 100 to 599, and gRPC codes from 0 to 16")
	}
	if strings.HasPrefix(name, "DaprBuiltIn") {
		l.problems.Addf(s.Position, yamlfile.Notice, "%s applies only to targets that name it", name)
	}
	return r
}

func (l *loader) addTargets(s *spec) {
	for id, app := range s.Targets.Apps {
		l.list(address{apps, id}, app.names, l.cacheSize(app, defaultAppCacheSize))
	}
	for actorType, actor := range s.Targets.Actors {
		if actor.Breaker != "" && actor.Scope == "" {
			l.failf(actor.Position, "an actor's circuit breaker needs a circuitBreakerScope: type, id or both")
		}
		size := l.cacheSize(actor.appSpec, defaultActorCacheSize)
		if actor.Scope == "type" {
			size = 0
		}
		l.list(address{actors, actorType}, actor.names, size)
	}
	for name, component := range s.Targets.Components {
		l.list(address{Inbound.group(), name}, component.Inbound, 0)
		l.list(address{Outbound.group(), name}, component.Outbound, 0)
	}
}

func (l *loader) cacheSize(s appSpec, fallback int) int {
	if s.CacheSize < 0 {
		l.failf(s.Position, "circuitBreakerCacheSize cannot be negative")
	}
	return cmp.Or(max(s.CacheSize, 0), fallback)
}

func (l *loader) list(at address, n names, cacheSize int) {
	l.listed[at] = l.newTarget(at, settings{
		timeout: named(l, n, "timeout", n.Timeout, l.timeouts),
		retry:   named(l, n, "retry", n.Retry, l.retries),
		breaker: named(l, n, "circuit breaker", n.Breaker, l.breakers),
		custom:  named(l, n, "module", n.Module, l.modules),
	}, cacheSize)
}

// named finds a target's policy. Dapr runs without one that is missing, so that only warns.
func named[T any](l *loader, n names, kind, name string, policies map[string]T) T {
	policy, found := policies[name]
	if name != "" && !found {
		l.problems.Addf(n.Position, yamlfile.Suspect, "there is no %s policy named %q%s",
			kind, name, yamlfile.DidYouMean(name, slices.Sorted(maps.Keys(policies))))
	}
	return policy
}

// defaults returns the settings of a target that is not listed, trying the levels in order.
func (c *catalog) defaults(levels ...string) settings {
	return settings{
		timeout: byLevel(levels, "Timeout", c.timeouts),
		retry:   byLevel(levels, "Retry", c.retries),
		breaker: byLevel(levels, "CircuitBreaker", c.breakers),
		custom:  byLevel(levels, "Module", c.modules),
	}
}

func byLevel[T any](levels []string, kind string, policies map[string]T) T {
	for _, level := range levels {
		if policy, found := policies["Default"+level+kind+"Policy"]; found {
			return policy
		}
	}
	return policies["Default"+kind+"Policy"]
}
