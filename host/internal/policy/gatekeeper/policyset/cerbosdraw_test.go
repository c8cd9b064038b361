package policyset

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/policies"
)

// object is part of a generated document.
type object = map[string]any

// store is a random folder of Cerbos's policies, over the attributes of rows and principals.
type store struct {
	draw
	files []policies.File
	// consent holds the scopes that need their parent's.
	consent map[string]bool
}

var (
	storeKinds   = []string{"doc", "album:object", "note", "task", "bill", "plan"}
	storeScopes  = []string{"", "acme", "acme.hr", "beta"}
	storeRoles   = []string{"user", "staff", "team:a", "team:a:lead", "intern", "temp"}
	storeActions = []string{"read", "edit", "edit:title", "edit:title:en", "view:a:public"}
)

func (s *store) some(most int, choices ...string) (picked []string) {
	for _, i := range s.Perm(len(choices))[:1+s.IntN(most)] {
		picked = append(picked, choices[i])
	}
	return picked
}

func (s *store) add(form string, body object) {
	text, _ := json.MarshalIndent(object{"apiVersion": "api.cerbos.dev/v1", form: body}, "", " ")
	s.files = append(s.files, policies.File{Name: fmt.Sprint(form, len(s.files), ".json"), Content: text})
}

func (s *store) match(depth int, extra ...string) object {
	if depth > 0 {
		return object{s.of("all", "any", "none"): object{"of": []object{s.match(depth-1, extra...), s.match(0, extra...)}}}
	}
	return object{"expr": s.of(s.cel(s.IntN(2)), s.of(append(extra, "V.cheap", "!variables.mine", "R.attr.owner in C.owners",
		`G.stage == "test"`, `R.scope == "acme"`, `P.policyVersion == ""`, "R.attr.price < V.double", `hasIntersection(P.roles, ["temp"])`)...))}
}

// rule adds a condition to two rules in three.
func (s *store) rule(fields object, extra ...string) object {
	if s.IntN(3) > 0 {
		fields["condition"] = object{"match": s.match(s.IntN(2), extra...)}
	}
	return fields
}

func (s *store) effect() string { return s.of("EFFECT_ALLOW", "EFFECT_ALLOW", "EFFECT_DENY") }

func (s *store) actions() []string {
	return s.some(3, append([]string{"*", "edit:*", "edit:**", "view:*:public", "e*"}, storeActions...)...)
}

func (s *store) declaring(fields object) object {
	fields["variables"] = object{"import": []string{"shared"}, "local": object{"mine": "R.attr.owner == P.id", "double": "P.attr.limit * C.two"}}
	fields["constants"] = object{"import": []string{"shared"}, "local": object{"owners": []string{"u1", "u9"}}}
	return fields
}

// scoped adds a policy for each of some versions and scopes, with no gap in a chain.
func (s *store) scoped(form string, body func(scope string) object) {
	for _, version := range []string{"default", "v2"}[:1+s.IntN(2)] {
		for _, scope := range storeScopes[:1+s.IntN(len(storeScopes))] {
			policy := s.declaring(body(scope))
			policy["version"], policy["scope"] = version, scope
			if s.consent[scope] {
				policy["scopePermissions"] = "SCOPE_PERMISSIONS_REQUIRE_PARENTAL_CONSENT_FOR_ALLOWS"
			}
			s.add(form, policy)
		}
	}
}

func newStore(d draw) *store {
	s := &store{draw: d, consent: map[string]bool{d.of(storeScopes[1:]...): true}}
	s.add("exportConstants", object{"name": "shared", "definitions": object{"two": 2, "low": 5}})
	s.add("exportVariables", object{"name": "shared", "definitions": object{"cheap": "R.attr.price <= constants.low"}})
	rolePatterns, derived := append([]string{"*", "team:*"}, storeRoles...), []string{"owner", "peer", "guest"}
	var definitions []object
	for _, name := range derived {
		definitions = append(definitions, s.rule(object{"name": name, "parentRoles": s.some(2, rolePatterns...)}))
	}
	s.add("derivedRoles", s.declaring(object{"name": "common", "definitions": definitions}))

	for _, kind := range storeKinds {
		s.scoped("resourcePolicy", func(scope string) object {
			rules := []object{}
			for range s.IntN(4) + map[string]int{"": 3}[scope] {
				rule := s.rule(object{"actions": s.actions(), "effect": s.effect()}, `"owner" in runtime.effectiveDerivedRoles`)
				if rule["roles"] = s.some(3, rolePatterns...); s.IntN(3) == 0 {
					rule[s.of("roles", "derivedRoles")], rule["derivedRoles"] = []string{}, s.some(2, derived...)
				}
				// With a derived role that is not held, Cerbos reports conditionNotMet only from its cache.
				if s.IntN(3) == 0 && rule["derivedRoles"] == nil {
					rule["output"] = object{"when": object{"ruleActivated": `{"who": P.id, "at": timestamp(0), "n": [1, V.double]}`, "conditionNotMet": "R.attr.price"}}
				}
				rules = append(rules, rule)
			}
			return object{"resource": kind, "importDerivedRoles": []string{"common"}, "rules": rules}
		})
	}
	s.scoped("principalPolicy", func(string) object {
		var rules []object
		for _, kind := range s.some(3, append([]string{"*", "album:*", "n*"}, storeKinds...)...) {
			rules = append(rules, object{"resource": kind, "actions": []object{
				s.rule(object{"action": s.actions()[0], "effect": s.effect()}), s.rule(object{"action": s.actions()[0], "effect": s.effect()})}})
		}
		return object{"principal": "u1", "rules": rules}
	})
	for i, role := range []string{"intern", "temp"} {
		for _, scope := range s.some(3, storeScopes...) {
			if s.consent[scope] { // Cerbos would call that a conflict
				continue
			}
			// Cerbos mixes up the conditions of two rules that are for one kind under different names.
			kinds := [][]string{{"*"}, s.some(4, storeKinds...)}[s.IntN(2)]
			var rules []object
			for _, kind := range append(kinds, kinds[0]) {
				rules = append(rules, s.rule(object{"resource": kind, "allowActions": s.actions()}))
			}
			s.add("rolePolicy", s.declaring(object{"role": role, "scope": scope, "version": s.of("default", "default", "v2"),
				"parentRoles": s.some(2, storeRoles[:4+i]...), "rules": rules}))
		}
	}
	return s
}

// access has no action, and its resource has no attributes yet.
func (s *store) access() abi.Access {
	access := principals[s.IntN(2)]
	access.Roles, access.Kind, access.ResourceID = s.some(3, storeRoles...), s.of(slices.Concat(storeKinds, storeKinds, []string{"album-object", "other:kind"})...), "1"
	scopes := slices.Concat(storeScopes, storeScopes, []string{"", "", "acme.hr.uk", "."})
	access.PrincipalScope, access.ResourceScope = s.of(scopes...), s.of(scopes...)
	access.ResourceVersion = s.of("", "", "", "", "default", "v2", "v2", "v3")
	access.PrincipalVersion = s.of(access.ResourceVersion, access.ResourceVersion, "", s.of("default", "v2", "v3"))
	return access
}

func (s *store) String() string {
	var text strings.Builder
	for _, file := range s.files {
		fmt.Fprintln(&text, file.Name, strings.Join(strings.Fields(string(file.Content)), " "))
	}
	return text.String()
}
