package policyset

import (
	"fmt"
	"strings"
	"testing"

	"github.com/berth/berth/abi"
)

func BenchmarkResourcePolicies(b *testing.B) {
	access := abi.Access{
		PrincipalID: "u1", Roles: []string{"user"}, Kind: "Book", ResourceID: "b1", Action: "update",
		ResourceAttr: []byte(`{"authorId":"u1","status":"draft"}`),
	}
	for _, count := range []int{10, 1000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			var yaml strings.Builder
			for k := range count {
				kind := fmt.Sprint("Kind", k)
				if k == count/2 {
					kind = access.Kind
				}
				yaml.WriteString(resourcePolicy(kind,
					`{"actions":["*"],"roles":["admin"],"effect":"EFFECT_ALLOW"}`,
					`{"actions":["read","update"],"roles":["user"],"effect":"EFFECT_ALLOW","condition":{"match":{"expr":"R.attr.authorId == P.id"}}}`,
					`{"actions":["update"],"roles":["*"],"effect":"EFFECT_DENY","condition":{"match":{"expr":"R.attr.status == 'archived'"}}}`))
			}
			set, ctx := mustCompile(b, named("p.yaml", yaml.String())), b.Context()
			b.ReportAllocs()
			for b.Loop() {
				if decision, err := set.Decide(ctx, &access, false); decision.Effect != abi.EffectAllow || err != nil {
					b.Fatal(decision, err)
				}
			}
		})
	}
}
