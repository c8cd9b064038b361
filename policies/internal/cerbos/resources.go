package cerbos

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/berth/berth/internal/yamlfile"
	"github.com/berth/berth/policies/internal/celrego"
	"github.com/berth/berth/policies/internal/schema"
)

func (t *Translator) writeResourcePolicy(k key, p *resourcePolicy) {
	pkg, used := k.in(resources), t.usedRoles(p)
	t.Emit(pkg, p.Position, `allows contains "" if false`, `denies contains "" if false`, `reasons contains ["", "", ""] if false`)
	names := t.namesOf(&p.declarations, sync.OnceValues(func() (*celrego.Expr, error) { return t.effectiveRoles(pkg, p.Position, used), nil }))
	t.writeSchemas(k, p)

	earlier := denials{Translator: t, pkg: pkg}
	hasOutputs := slices.ContainsFunc(p.Rules, func(r resourceRule) bool { return r.Output != nil })
	for i, r := range p.Rules {
		if len(r.Roles)+len(r.DerivedRoles) == 0 || len(r.Actions) == 0 {
			t.Failf(r.Position, "a rule needs actions, and roles or derivedRoles")
		}
		action := t.actionIn(r.Position, r.Actions, star)
		verdict, when := t.outcome(&p.policy, r.effectRule, t.condition(r.Condition, names))
		reports := t.reports(r.rule, k.source("resource", cmp.Or(r.Name, fmt.Sprintf("rule-%03d", i+1))), names, activation(r.rule, when))
		notStopped := earlier.none("role")
		for _, h := range t.holders(r, used) {
			t.writeReports(pkg, r.Position, reports, "role", celrego.All(action, h.role, h.condition, notStopped))
			body := celrego.All(action, h.role, h.condition, when)
			if verdict == "denies" && hasOutputs {
				earlier.add(r.Position, "role", body)
			}
			if body != celrego.Never {
				t.Emit(pkg, r.Position, ruleOf(verdict+" contains role", body), ruleOf(fmt.Sprintf("reasons contains [%q, role, %s]", verdict, r.label()), body))
			}
			if len(t.roles) > 0 {
				t.Emit(pkg, r.Position, ruleOf("concerns contains role", h.role))
			}
		}
		t.Emit(pkg, r.Position) // for helpers that no line has taken
	}
}

// holder is one way for a rule to apply: role binds that variable to each of the principal's roles that fits.
type holder struct{ role, condition celrego.Body }

func (t *Translator) holders(r resourceRule, used map[string]*derivedRole) (all []holder) {
	each, name := t.eachRole()
	add := func(at yamlfile.Position, patterns []string, condition celrego.Body) {
		for _, way := range t.matching(at, name, patterns, star) {
			all = append(all, holder{celrego.All(each, way), condition})
		}
	}
	add(r.Position, r.Roles, celrego.Always)
	for _, name := range r.DerivedRoles {
		if role := used[name]; role != nil {
			add(role.Position, role.ParentRoles, role.holds)
		}
	}
	return all
}

// eachRole binds role to each of the principal's roles, and name to each that it stands for.
func (t *Translator) eachRole() (body celrego.Body, name string) {
	if t.hasParents {
		return "some role in input.principal.roles; some name in " + request + ".names[role]", "name"
	}
	return "some role in input.principal.roles", "role"
}

// usedRoles finds the derived roles that the policy's rules name.
func (t *Translator) usedRoles(p *resourcePolicy) map[string]*derivedRole {
	imported, used := map[string][]*derivedRole{}, map[string]*derivedRole{}
	complete := true
	for _, name := range p.ImportDerivedRoles {
		set := find(t, p.Position, "derived roles", t.derivedRoles, name)
		if complete = complete && set != nil; set != nil {
			for i, role := range set.Definitions {
				imported[role.Name] = append(imported[role.Name], &set.Definitions[i])
			}
		}
	}
	for _, r := range p.Rules {
		for _, name := range r.DerivedRoles {
			switch found := imported[name]; {
			case len(found) == 1:
				used[name] = found[0]
			case len(found) > 1:
				t.Failf(r.Position, "the derived role %s is defined at both %s and %s", name, found[0].Position, found[1].Position)
			case complete:
				t.Failf(r.Position, "no import has the derived role %q%s", name, yamlfile.DidYouMean(name, slices.Sorted(maps.Keys(imported))))
			}
		}
	}
	return used
}

// effectiveRoles writes runtime.effectiveDerivedRoles. Here a parent role is a name or *, and never a pattern.
func (t *Translator) effectiveRoles(pkg string, at yamlfile.Position, used map[string]*derivedRole) *celrego.Expr {
	members := map[string]celrego.Body{}
	t.Emit(pkg, at, `effective contains "" if false`)
	each, roleName := t.eachRole()
	for _, name := range slices.Sorted(maps.Keys(used)) {
		var ways []celrego.Body
		for _, parent := range t.matching(at, roleName, used[name].ParentRoles, "") {
			ways = append(ways, celrego.All(each, parent, used[name].holds))
		}
		members[name] = t.Rule(ways...)
		t.Emit(pkg, at, ruleOf("effective contains "+celrego.Quote(name), members[name]))
	}
	return celrego.Choice(celrego.Library+".dyn(sort(data."+pkg+".effective))", members)
}

// writeSchemas fills the set invalid. Only the schemas of the policy without a scope count.
func (t *Translator) writeSchemas(k key, p *resourcePolicy) {
	if !t.settings.enforcesSchemas() {
		return
	}
	pkg, root := k.in(resources), key{k.name, k.version, ""}
	if k != root {
		if above := t.resources[root]; above != nil && cmp.Or(above.Schemas.Principal, above.Schemas.Resource) != nil {
			t.Emit(pkg, p.Position, "invalid contains reason if data."+root.in(resources)+".invalid[reason]")
		}
		return
	}
	for i, ref := range []*schemaRef{p.Schemas.Principal, p.Schemas.Resource} {
		if ref == nil {
			continue
		}
		t.hasSchemas = true
		packed, err := schema.Pack(ref.Ref, t.schemas)
		if err != nil {
			t.Failf(ref.Position, "in the schema %s: %v", ref.Ref, err)
		}
		party := []string{"principal", "resource"}[i]
		reason := celrego.Quote(fmt.Sprintf("the %s's attributes do not fit %s (%s)", party, ref.Ref, ref.Position))
		ignored := t.matching(ref.Position, "input.action", ref.IgnoreWhen.Actions, anySpecial)
		t.Emit(pkg, ref.Position, ruleOf("invalid contains "+reason, t.None(ignored...),
			bodyf("%s(%s, input.%s.attr) == false", schema.Builtin, celrego.Quote(packed), party)))
	}
}
