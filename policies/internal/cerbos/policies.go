package cerbos

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/gobwas/glob"

	"github.com/berth/berth/internal/yamlfile"
	"github.com/berth/berth/policies/internal/celrego"
)

// The packages below which policies are written. Each may have a set of outputs, and has one of reasons, for explanations.
const (
	// A resource policy has the sets of roles allows, denies and concerns, and the set invalid if it has schemas.
	resources = "berth.resources"
	// A principal policy has allows and denies.
	principals = "berth.principals"
	// A role policy has denies and concerns.
	roles = "berth.roles"
)

func bodyf(format string, args ...any) celrego.Body {
	return celrego.Body(fmt.Sprintf(format, args...))
}

func ruleOf(head string, bodies ...celrego.Body) string {
	return fmt.Sprintf("%s if { %s }", head, celrego.All(bodies...))
}

// matching returns a body for each way in which a term may match one of the patterns.
// A name is a pattern if it has one of the special characters.
func (t *Translator) matching(at yamlfile.Position, term string, patterns []string, special string) (ways []celrego.Body) {
	if slices.Contains(patterns, "*") {
		return []celrego.Body{celrego.Always}
	}
	for _, pattern := range patterns {
		if !strings.ContainsAny(pattern, special) {
			ways = append(ways, bodyf("%s == %s", term, celrego.Quote(pattern)))
			continue
		}
		if _, err := glob.Compile(pattern, ':'); err != nil {
			t.Failf(at, "%q is not a pattern: %v", pattern, err)
		}
		// Most requests stop at the prefix, which is far cheaper to test.
		prefix := pattern[:strings.IndexAny(pattern, anySpecial)]
		ways = append(ways, bodyf(`startswith(%s, %s); glob.match(%s, [":"], %[1]s)`, term, celrego.Quote(prefix), celrego.Quote(pattern)))
	}
	return ways
}

// Cerbos takes a name for a pattern if it has a star, and in a few places for any special character.
const (
	star       = "*"
	anySpecial = `*?[{\`
)

func (t *Translator) actionIn(at yamlfile.Position, patterns []string, special string) celrego.Body {
	return t.Any(t.matching(at, "input.action", patterns, special)...)
}

func (t *Translator) kindIs(at yamlfile.Position, pattern string) celrego.Body {
	return t.matching(at, request+".kind", []string{pattern}, star)[0]
}

// outcome returns what a rule does, and when. Under parental consent an allow
// rule grants nothing, and denies when its condition does not hold.
func (t *Translator) outcome(p *policy, r effectRule, condition celrego.Body) (verdict string, when celrego.Body) {
	switch {
	case r.Effect == "EFFECT_DENY":
		return "denies", condition
	case p.needsConsent():
		return "denies", t.None(condition)
	}
	return "allows", condition
}

// activation says when a rule counts as activated, from when it has its outcome.
func activation(r rule, when celrego.Body) celrego.Body {
	if r.Condition == nil {
		return celrego.Always
	}
	return when
}

func (t *Translator) writePrincipalPolicy(k key, p *principalPolicy) {
	pkg, names := k.in(principals), t.namesOf(&p.declarations, noDerivedRoles)
	t.Emit(pkg, p.Position, "allows if false", "denies if false", `reasons contains ["", ""] if false`)
	earlier := denials{Translator: t, pkg: pkg}
	for _, group := range p.Rules {
		for i, r := range group.Actions {
			applies := celrego.All(t.kindIs(r.Position, kindKey(group.Resource)), t.actionIn(r.Position, []string{r.Action}, star))
			verdict, when := t.outcome(&p.policy, r.effectRule, t.condition(r.Condition, names))
			t.Emit(pkg, r.Position, ruleOf(verdict, applies, when), ruleOf(fmt.Sprintf("reasons contains [%q, %s]", verdict, r.label()), applies, when))
			source := k.source("principal", cmp.Or(r.Name, fmt.Sprintf("%s_rule-%03d", group.Resource, i+1)))
			t.writeReports(pkg, r.Position, t.reports(r.rule, source, names, activation(r.rule, when)), `""`, celrego.All(applies, earlier.none(`""`)))
			if verdict == "denies" {
				earlier.add(r.Position, `""`, celrego.All(applies, when))
			}
		}
	}
}

// writeRolePolicy denies what the policy does not list, and what it lists under a condition that does not hold.
func (t *Translator) writeRolePolicy(k key, p *rolePolicy) {
	if len(p.Rules) == 0 {
		return // it only names parents
	}
	pkg, names := k.in(roles), t.namesOf(&p.declarations, noDerivedRoles)
	for _, r := range p.Rules {
		kind := t.kindIs(r.Position, r.Resource)
		applies := celrego.All(kind, t.actionIn(r.Position, r.AllowActions, anySpecial))
		met := t.condition(r.Condition, names)
		unmet := t.None(met)
		t.writeReports(pkg, r.Position, t.reports(r.rule, k.source("role", r.Name), names, met), `""`, applies)
		t.Emit(pkg, r.Position, ruleOf("concerns", kind), ruleOf("listed", applies),
			ruleOf("denies", applies, unmet), ruleOf("reasons contains "+r.label(), applies, unmet))
	}
	t.Emit(pkg, p.Position, "denies if not listed", ruleOf("reasons contains "+celrego.Quote("not listed for the role ("+p.String()+")"), "not listed"))
}

func (t *Translator) writeDerivedRoles(set *derivedRoles) {
	names := t.namesOf(&set.declarations, noDerivedRoles)
	for i := range set.Definitions {
		role := &set.Definitions[i]
		if slices.ContainsFunc(set.Definitions[:i], func(other derivedRole) bool { return other.Name == role.Name }) {
			t.Failf(role.Position, "the derived role %s is defined twice", role.Name)
		}
		role.holds = t.condition(role.Condition, names)
		t.Emit(t.Package, role.Position)
	}
}
