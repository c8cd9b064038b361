package cerbos

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/gobwas/glob"

	"github.com/berth/berth/internal/yamlfile"
	"github.com/berth/berth/policies/internal/celrego"
)

const (
	maxScopeDepth = 16
	// tables holds what request.rego looks up.
	tables = "berth.tables"
)

// lineage returns a scope and those above it, the nearest first.
func lineage(scope string) []string {
	all := []string{scope}
	for scope != "" {
		scope = scope[:max(strings.LastIndexByte(scope, '.'), 0)]
		all = append(all, scope)
	}
	return all
}

// checkScopes refuses a gap in a chain of scopes, and a scope whose policies disagree on its permissions.
func (t *Translator) checkScopes() {
	first := map[string]*policy{}
	check := func(k key, p *policy, exists func(key) bool) {
		for _, scope := range lineage(k.scope)[1:] {
			if !exists(key{k.name, k.version, scope}) {
				t.Failf(p.Position, "a policy with a scope needs one for each scope above it, and there is none for %q", scope)
			}
		}
		if other := first[k.scope]; other == nil {
			first[k.scope] = p
		} else if other.needsConsent() != p.needsConsent() {
			t.Failf(p.Position, "the policy at %s has the same scope and other scopePermissions", other.Position)
		}
	}
	for _, k := range sortedKeys(t.resources) {
		check(k, &t.resources[k].policy, func(above key) bool {
			return t.resources[above] != nil || t.someRoleCovers(t.resources[k].Resource, above)
		})
	}
	for _, k := range sortedKeys(t.principals) {
		check(k, &t.principals[k].policy, func(above key) bool { return t.principals[above] != nil })
	}
}

func (t *Translator) someRoleCovers(kind string, at key) bool {
	for k, p := range t.roles {
		if k.version == at.version && k.scope == at.scope && slices.ContainsFunc(p.Rules, func(r roleRule) bool {
			pattern, err := glob.Compile(r.Resource, ':')
			return r.Resource == star || err == nil && pattern.Match(kind)
		}) {
			return true
		}
	}
	return false
}

func list(items []string) string {
	text, _ := json.Marshal(items) // strings always encode
	return string(text)
}

// writeChains says which scopes a request walks from each. It returns the most, and those of a request that names none.
// As in Cerbos, a scope exists for every kind and version once it does for one.
func (t *Translator) writeChains(table string, keys []key) (depth int, fromDefault string) {
	exists := map[string]bool{}
	for _, k := range keys {
		exists[k.scope] = true
	}
	chainOf := func(scope string) []string {
		if !exists[scope] && !t.settings.Engine.LenientScopeSearch {
			return []string{}
		}
		return slices.DeleteFunc(lineage(scope), func(above string) bool { return !exists[above] })
	}
	for _, scope := range slices.Sorted(maps.Keys(exists)) {
		chain := chainOf(scope)
		depth = max(depth, len(chain))
		t.Emit(tables, yamlfile.Position{}, fmt.Sprintf("%s[%s].chain := %s", table, celrego.Quote(scope), list(chain)))
	}
	return depth, list(chainOf(t.settings.defaultScope()))
}

// writeVersions says which versions there are in each scope, for the rule in_reach.
func (t *Translator) writeVersions() {
	if len(t.principals) == 0 {
		return
	}
	exists := map[string]bool{}
	for k := range t.principals {
		exists[fmt.Sprintf("principal_versions[%s][%s]", celrego.Quote(k.version), celrego.Quote(k.scope))] = true
	}
	for k := range t.resources {
		exists[k.in("resource_versions")] = true
	}
	for _, entry := range slices.Sorted(maps.Keys(exists)) {
		t.Emit(tables, yamlfile.Position{}, entry+".exists := true")
	}
	for _, k := range sortedKeys(t.roles) {
		for _, r := range t.roles[k].Rules {
			pkg := fmt.Sprintf("berth.role_kinds[%s][%s]", celrego.Quote(k.version), celrego.Quote(k.scope))
			t.Emit(pkg, r.Position, ruleOf("has_kind", t.kindIs(r.Position, r.Resource)))
		}
	}
}

// writeParents says which roles a role stands for in a scope, itself among them.
// Cerbos keeps these for a scope as a whole, whatever the version.
func (t *Translator) writeParents() {
	type scoped struct{ role, scope string }
	parents := map[scoped]*rolePolicy{}
	for _, k := range sortedKeys(t.roles) {
		p := t.roles[k]
		if other := parents[scoped{k.name, k.scope}]; other != nil && !slices.Equal(slices.Sorted(slices.Values(other.ParentRoles)), slices.Sorted(slices.Values(p.ParentRoles))) {
			t.Failf(p.Position, "the version at %s has other parentRoles, and Cerbos would use either for both", other.Position)
		}
		parents[scoped{k.name, k.scope}] = p
	}
	for _, k := range sortedKeys(t.roles) {
		if p := t.roles[k]; parents[scoped{k.name, k.scope}] == p && len(p.ParentRoles) > 0 {
			names := []string{k.name}
			for i := 0; i < len(names); i++ {
				if above := parents[scoped{names[i], k.scope}]; above != nil {
					names = append(names, slices.DeleteFunc(slices.Clone(above.ParentRoles), func(name string) bool { return slices.Contains(names, name) })...)
				}
			}
			t.Emit(tables, p.Position, fmt.Sprintf("roles[%s][%s].names := %s", celrego.Quote(k.scope), celrego.Quote(k.name), list(names)))
		}
	}
}
