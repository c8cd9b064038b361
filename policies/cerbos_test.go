package policies_test

import (
	"fmt"
	"testing"
)

func FuzzCerbos(f *testing.F) {
	f.Add(`R.attr.a.exists(x, x in C.list) && V.v`, `hierarchy(P.id)[0] == G.a`, "edit:*")
	f.Add(`"owner" in runtime.effectiveDerivedRoles || has(R.attr.a)`, `cel.bind(x, [?P.attr.?a], x[0].b) ? 1 : {1: size(R.id)}`, "{a,b}*")
	f.Fuzz(func(t *testing.T, condition, variable, action string) {
		translate(t, fmt.Appendf(nil, `{apiVersion: api.cerbos.dev/v1, resourcePolicy: {resource: Book, version: default,
			variables: {local: {v: %q}}, constants: {local: {list: [1, a]}}, rules: [
			{actions: [read, %q], roles: [user], effect: EFFECT_ALLOW, condition: {match: {expr: %q}}, output: {expr: V.v}}]}}`, variable, action, condition))
	})
}
