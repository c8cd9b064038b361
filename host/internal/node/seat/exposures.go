package seat

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/berth/berth/host/internal/app/deploy"
	"github.com/berth/berth/host/internal/app/expose"
	"github.com/berth/berth/host/internal/app/site"
	"github.com/berth/berth/host/internal/app/wasmapp"
	"github.com/berth/berth/host/internal/block/bindings"
	"github.com/berth/berth/host/internal/block/configuration"
	"github.com/berth/berth/host/internal/config"
	"github.com/berth/berth/host/internal/door/admin"
	"github.com/berth/berth/host/internal/door/ingress"
	"github.com/berth/berth/host/internal/scope"
	"github.com/berth/berth/host/internal/wire/fault"
)

var errExposed = fault.Kind{Code: "ERR_EXPOSURE_TAKEN", HTTP: http.StatusConflict}

// exposures is who exposes what, on this host and its cluster. It is replaced whole.
type exposures struct {
	// changes and revision are those of the table and the cluster that it was made from.
	changes  uint64
	revision string

	owners map[expose.Rule]scope.Identity
	local  map[scope.Identity][]*ingress.App
}

// currentExposures makes them anew if an app has changed.
func (t *Table) currentExposures() *exposures {
	changes, revision := t.changes.Load(), ""
	if t.Host.Cluster != nil {
		revision = t.Host.Cluster.Revision()
	}
	if e := t.exposures.Load(); e != nil && e.changes == changes && e.revision == revision {
		return e
	}
	e := &exposures{changes, revision, map[expose.Rule]scope.Identity{}, map[scope.Identity][]*ingress.App{}}
	var elsewhere map[scope.Identity][]string
	if t.Host.Cluster != nil {
		elsewhere = t.Host.Cluster.Exposures()
	}
	for _, s := range t.allSeats() {
		if s.deployment.Load() != nil {
			delete(elsewhere, s.scope.Identity) // which may be of a version that this host has left
		}
		if public := s.public(); public != nil {
			e.local[s.scope.Identity] = append(e.local[s.scope.Identity], public)
			e.claim(s.scope.Identity, public.Rules...)
		}
	}
	for id, texts := range elsewhere {
		for _, text := range texts {
			if rule, err := expose.Parse(text); err == nil { // a later release may have other forms
				e.claim(id, rule)
			}
		}
	}
	t.exposures.Store(e)
	return e
}

// claim settles alike on every host a conflict that no check saw, such as one between two deploys at one moment.
func (e *exposures) claim(id scope.Identity, rules ...expose.Rule) {
	for _, rule := range rules {
		if owner, taken := e.owners[rule]; !taken || id.String() < owner.String() {
			e.owners[rule] = id
		}
	}
}

// rules returns what the seat's app exposes.
func (s *seat) rules() []expose.Rule {
	var texts []string
	if replica := s.currentReplica(); replica != nil && s.spec.Process != nil {
		texts = s.spec.Process.Expose
	} else if replica != nil {
		texts = replica.App.(*wasmapp.App).Module().Expose
	}
	rules, _ := expose.ParseAll(texts) // checked before the app was seated
	return rules
}

// exposed returns the same as text.
func (s *seat) exposed() (texts []string) {
	for _, rule := range s.rules() {
		texts = append(texts, rule.String())
	}
	return texts
}

// public returns the seat's app as the public meets it, or nil if that is not exposed.
func (s *seat) public() *ingress.App {
	public := &ingress.App{Replica: s.currentReplica(), Rules: s.rules(), Callbacks: s.knownCallbacks}
	if public.Replica == nil || len(public.Rules) == 0 {
		return nil
	}
	if d := s.deployment.Load(); d != nil {
		if version, _ := d.Version(d.Current); version.Static != nil {
			public.Site = func() (*site.Site, error) { return s.site(version.Static.Digest) }
		}
	}
	return public
}

func (s *seat) site(digest string) (*site.Site, error) {
	return s.table.sites.Get(digest, func() ([]byte, error) {
		store, err := s.table.deployments()
		if err != nil {
			return nil, err
		}
		return storedSource(store, s.spec.ID, deploy.Version{Digest: digest}).Wasm()
	})
}

// noteCallbacks follows a change to the app's subscriptions. The caller holds s.mu.
func (s *seat) noteCallbacks(declared []config.Subscription) {
	callbacks := new(ingress.Callbacks)
	if process := s.spec.Process; process != nil {
		healthPath := ""
		if process.HealthChecks != nil {
			healthPath = process.HealthChecks.Path
		}
		callbacks = ingress.ProcessCallbacks(healthPath)
		callbacks.AddRoutes(declared) // a module's own have no paths
		for _, store := range scope.All[*configuration.Store](s.scope) {
			callbacks.Add(configuration.Route(store.Name))
		}
	}
	for _, input := range bindings.InputsOf(s.scope) {
		if s.spec.Process != nil || input.Route != "" {
			callbacks.Add(input.Path())
		}
	}
	callbacks.AddRoutes(s.loaded.Subscriptions)
	s.callbacks.Store(callbacks)
}

func (s *seat) knownCallbacks() *ingress.Callbacks {
	if s.spec.Process != nil && !s.subscriptionsKnown.Load() {
		return nil
	}
	return s.callbacks.Load()
}

// checkExposures refuses those that are malformed, or that another app has.
func (t *Table) checkExposures(ctx context.Context, id scope.Identity, texts []string) error {
	rules, err := expose.ParseAll(texts)
	if err != nil || len(rules) == 0 {
		return fault.Malformed.Wrap(err)
	}
	if t.Host.Cluster != nil {
		t.Host.Cluster.Refresh(ctx)
	}
	owners := t.currentExposures().owners
	for _, rule := range rules {
		if owner, taken := owners[rule]; taken && owner != id {
			return takenBy(rule, owner.AppID)
		}
	}
	return nil
}

// checkToDeploy also goes by the stored apps, of which this host may not have the latest, or may have failed to start one.
func (t *Table) checkToDeploy(ctx context.Context, store deploy.Store, id scope.Identity, texts []string) error {
	if err := t.checkExposures(ctx, id, texts); err != nil || len(texts) == 0 {
		return err
	}
	rules, _ := expose.ParseAll(texts)
	stored, err := store.List(ctx)
	for _, d := range stored {
		version, _ := d.Version(d.Current)
		theirs, _ := expose.ParseAll(version.Settings.Expose) // checked before they were stored
		if at := slices.IndexFunc(theirs, func(rule expose.Rule) bool { return slices.Contains(rules, rule) }); at >= 0 && d.AppID != id.AppID {
			return takenBy(theirs[at], d.AppID)
		}
	}
	return err
}

func takenBy(rule expose.Rule, appID string) error {
	return errExposed.Errorf("%s is already exposed by app %s; choose another prefix or host, or take it from that app first", rule, appID)
}

// describeExposures says where the public finds the app, and why it may not.
func (s *seat) describeExposures(described *admin.App) {
	rules := s.rules()
	if len(rules) == 0 {
		return
	}
	described.Expose, described.Ingress = s.exposed(), s.table.Host.IngressURL
	warn := func(format string, args ...any) {
		described.Warnings = append(slices.Clip(described.Warnings), fmt.Sprintf(format, args...))
	}
	if described.Ingress == "" && s.table.Host.Cluster == nil {
		warn("the app is exposed, but this host has no --ingress-port")
	}
	public, owners := s.public(), s.table.currentExposures().owners
	for _, rule := range rules {
		if owner, taken := owners[rule]; taken && owner != s.scope.Identity {
			warn("%s goes to app %s, which exposes it too", rule, owner.AppID)
		}
		if m := described.Manifest; m != nil && public != nil && public.Site == nil && !slices.ContainsFunc(m.Routes, func(route string) bool { return mayBeUnder(route, rule) }) {
			warn("no route is under %s; a handler gets the whole path, with its prefix", rule)
		}
	}
}

// mayBeUnder reports whether a route's pattern could match a path that has the rule's prefix.
func mayBeUnder(pattern string, rule expose.Rule) bool {
	path := pattern[strings.Index(pattern, "/"):]
	fixed, _, wild := strings.Cut(path, "{")
	return strings.HasPrefix(path+"/", rule.Prefix+"/") || (wild || strings.HasSuffix(path, "/")) && strings.HasPrefix(rule.Prefix, fixed)
}
