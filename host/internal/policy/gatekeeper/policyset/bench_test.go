package policyset

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/policies"
)

// manyPolicies has a resource policy for each of many kinds, Book among them.
func manyPolicies(apiVersion string, count int) []policies.File {
	var yaml strings.Builder
	for k := range count {
		kind := fmt.Sprint("Kind", k)
		if k == count/2 {
			kind = "Book"
		}
		fmt.Fprintf(&yaml, `{"apiVersion":%q,"resourcePolicy":{"resource":%q,"version":"default","rules":[
			{"actions":["*"],"roles":["admin"],"effect":"EFFECT_ALLOW"},
			{"actions":["read","update"],"roles":["user"],"effect":"EFFECT_ALLOW","condition":{"match":{"expr":"R.attr.authorId == P.id"}}},
			{"actions":["update"],"roles":["*"],"effect":"EFFECT_DENY","condition":{"match":{"expr":"R.attr.status == 'archived'"}}}]}}`+"\n---\n", apiVersion, kind)
	}
	return named("p.yaml", yaml.String())
}

func BenchmarkResourcePolicies(b *testing.B) { benchmarkPolicies(b, "dapr.io/v1alpha1") }

func BenchmarkCerbosPolicies(b *testing.B) { benchmarkPolicies(b, "api.cerbos.dev/v1") }

func benchmarkPolicies(b *testing.B, apiVersion string) {
	access := abi.Access{
		PrincipalID: "u1", Roles: []string{"user"}, Kind: "Book", ResourceID: "b1", Action: "update",
		ResourceAttr: []byte(`{"authorId":"u1","status":"draft"}`),
	}
	for _, count := range []int{10, 1000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			start := time.Now()
			set, ctx := mustCompile(b, manyPolicies(apiVersion, count)), b.Context()
			loading := time.Since(start)
			b.Run("check", func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					if decision, err := set.Decide(ctx, &access, false); decision.Effect != abi.EffectAllow || err != nil {
						b.Fatal(decision, err)
					}
				}
				b.ReportMetric(loading.Seconds(), "load-s")
			})
			b.Run("filter", func(b *testing.B) {
				question := abi.Access{PrincipalID: "u1", Roles: access.Roles, Kind: "Book", Action: "update"}
				filterJSON(b, set, question) // the first one compiles for the interpreter
				for b.Loop() {
					filterJSON(b, set, question)
				}
			})
		})
	}
}
