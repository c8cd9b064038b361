package policyset

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/rego"

	"github.com/berth/berth/abi"
)

const benchPolicy = `package gatekeeper
allow if "admin" in input.principal.roles
allow if {
	input.resource.kind == "Book"
	input.action in {"read", "update"}
	"user" in input.principal.roles
	input.resource.attr.authorId == input.principal.id
}
deny if {
	input.action != "read"
	input.resource.attr.status == "archived"
}`

var benchAccess = abi.Access{
	PrincipalID: "u1", Roles: []string{"user"}, Kind: "Book", ResourceID: "b1", Action: "update",
	ResourceAttr: []byte(`{"authorId":"u1","status":"draft"}`),
}

func handWritten(access *abi.Access) (bool, error) {
	var book struct{ AuthorID, Status string }
	err := json.Unmarshal(access.ResourceAttr, &book)
	allow := slices.Contains(access.Roles, "admin") || access.Kind == "Book" && (access.Action == "read" || access.Action == "update") &&
		slices.Contains(access.Roles, "user") && book.AuthorID == access.PrincipalID
	return allow && (access.Action == "read" || book.Status != "archived"), err
}

func benchmarkCheck(b *testing.B, check func(*abi.Access) (bool, error)) {
	b.ReportAllocs()
	for b.Loop() {
		if allowed, err := check(&benchAccess); !allowed || err != nil {
			b.Fatal(allowed, err)
		}
	}
}

func asGuest(b *testing.B, set *Set) func(*abi.Access) (bool, error) {
	ctx := b.Context()
	return func(access *abi.Access) (bool, error) {
		decision, err := set.Decide(ctx, access, false)
		return decision.Effect == abi.EffectAllow, err
	}
}

// BenchmarkEngines runs one policy from the same input, whose attributes are JSON text.
func BenchmarkEngines(b *testing.B) {
	b.Run("guest", func(b *testing.B) { benchmarkCheck(b, asGuest(b, mustCompile(b, named("p.rego", benchPolicy)))) })

	query, err := rego.New(rego.Module("p.rego", benchPolicy), rego.Query("data.gatekeeper.allow; not data.gatekeeper.deny")).PrepareForEval(b.Context())
	if err != nil {
		b.Fatal(err)
	}
	parse := func(access *abi.Access) ast.Value {
		input, _ := ast.ValueFromReader(bytes.NewReader(appendInput(nil, access)))
		return input
	}
	interpret := func(input ast.Value) (bool, error) {
		results, err := query.Eval(b.Context(), rego.EvalParsedInput(input))
		return len(results) == 1, err
	}
	b.Run("interpreter", func(b *testing.B) {
		benchmarkCheck(b, func(access *abi.Access) (bool, error) { return interpret(parse(access)) })
	})
	b.Run("interpreter_without_parsing", func(b *testing.B) {
		input := parse(&benchAccess)
		benchmarkCheck(b, func(*abi.Access) (bool, error) { return interpret(input) })
	})
	b.Run("go", func(b *testing.B) { benchmarkCheck(b, handWritten) })
}

func BenchmarkResourcePolicies(b *testing.B) {
	for _, count := range []int{10, 1000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			var yaml strings.Builder
			for k := range count {
				kind := fmt.Sprint("Kind", k)
				if k == count/2 {
					kind = benchAccess.Kind
				}
				yaml.WriteString(resourcePolicy(kind,
					`{"actions":["*"],"roles":["admin"],"effect":"EFFECT_ALLOW"}`,
					`{"actions":["read","update"],"roles":["user"],"effect":"EFFECT_ALLOW","condition":{"match":{"expr":"R.attr.authorId == P.id"}}}`,
					`{"actions":["update"],"roles":["*"],"effect":"EFFECT_DENY","condition":{"match":{"expr":"R.attr.status == 'archived'"}}}`))
			}
			benchmarkCheck(b, asGuest(b, mustCompile(b, named("p.yaml", yaml.String()))))
		})
	}
}
