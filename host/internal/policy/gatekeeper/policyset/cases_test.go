package policyset

import "testing"

func TestACaseMayNameAVersionAndAScope(t *testing.T) {
	files := named("p.yaml", `
apiVersion: api.cerbos.dev/v1
resourcePolicy: {resource: book, version: "2", rules: [{actions: [read, edit], effect: EFFECT_ALLOW, roles: [user]}]}
---
apiVersion: api.cerbos.dev/v1
resourcePolicy: {resource: book, version: "2", scope: berlin, rules: [{actions: [edit], effect: EFFECT_DENY, roles: [user]}]}
---
apiVersion: api.cerbos.dev/v1
principalPolicy: {principal: u1, version: "2", rules: [{resource: book, actions: [{action: lend, effect: EFFECT_ALLOW}]}]}
---
apiVersion: api.cerbos.dev/v1
principalPolicy: {principal: u1, version: "2", scope: berlin, rules: [{resource: book, actions: [{action: lend, effect: EFFECT_DENY}]}]}
`, "p_test.yaml", `
tests:
  - {principal: {id: u1, roles: [user]}, resource: {kind: book}, deny: [read]}
  - {principal: {id: u1, roles: [user], policyVersion: 2}, resource: {kind: book, policyVersion: 2}, allow: [read, edit, lend]}
  - {principal: {id: u2, roles: [user]}, resource: {kind: book, policyVersion: 2, scope: berlin}, allow: [read], deny: [edit]}
  - {principal: {id: u1, roles: [user], policyVersion: 2, scope: berlin}, resource: {kind: book, policyVersion: 2}, allow: [edit], deny: [lend]}
`)
	ran := 0
	err := compiler.Test(t.Context(), files, func(name string, err error) {
		if ran++; err != nil {
			t.Errorf("%s: %v", name, err)
		}
	})
	if err != nil || ran != 4 {
		t.Fatalf("%d cases ran: %v", ran, err)
	}
}
