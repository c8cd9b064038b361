package policyset

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/ext"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/policies"
)

var (
	seed   = flag.Uint64("seed", 1, "for the comparisons with cel-go and Cerbos")
	effort = flag.Int("effort", 1, "multiplies the cases of those comparisons")
)

// celCase is a condition, with the pairs of values to try it on.
type celCase struct {
	condition string
	pairs     [][2]string
	values    []string
}

// suits reports whether the condition compares like with like for two alike values.
func (c celCase) suits(pair [2]string) bool {
	return alike([2]string{c.values[0], c.values[1]}) && alike([2]string{c.values[0], pair[0]})
}

// celCases puts $a in the principal's attributes and $b in the resource's. Each group's
// values are tried against themselves and, at random, against each other and other types.
func celCases(groups []celGroup) (cases []celCase) {
	d := draw{rand.New(rand.NewPCG(*seed, 6))}
	for _, group := range groups {
		for condition := range strings.Lines(group.conditions) {
			c := celCase{values: group.values, condition: strings.NewReplacer("$a", "P.attr.a", "$b", "R.attr.b").Replace(strings.TrimSpace(condition))}
			for _, value := range group.values {
				c.pairs = append(c.pairs, [2]string{value, value})
			}
			for range 20 * *effort {
				a, b := d.of(group.values...), d.of(group.values...)
				c.pairs = append(c.pairs, [2]string{a, b}, [2]string{d.of(b, d.of(others...)), d.of(a, d.of(others...))})
			}
			cases = append(cases, c)
		}
	}
	return cases
}

func attribute(name, value string) []byte {
	if value == "" {
		return []byte("{}")
	}
	return fmt.Appendf(nil, `{%q:%s}`, name, value)
}

// probe is a policy that allows the action "true" or "false" by the condition's value, and denies "guarded" by it.
func probe(apiVersion string, kind int, condition string) string {
	rule := `{"actions":[%q],"roles":["*"],"effect":%q,"condition":{"match":{"expr":%q}}}`
	return fmt.Sprintf(`{"apiVersion":%q,"resourcePolicy":{"resource":"k%d","version":"default","rules":[`+strings.Repeat(rule+",", 3)+rule+`]}}`,
		apiVersion, kind, "true", "EFFECT_ALLOW", condition, "false", "EFFECT_ALLOW", "!("+condition+")",
		"guarded", "EFFECT_ALLOW", "true", "guarded", "EFFECT_DENY", condition)
}

func TestFunctionsMeanWhatCELSays(t *testing.T) {
	env, err := cel.NewEnv(cel.Variable("P", cel.DynType), cel.Variable("R", cel.DynType), cel.OptionalTypes(), cel.CrossTypeNumericComparisons(true),
		ext.Bindings(), ext.Encoders(), ext.Lists(), ext.Math(), ext.Network(), ext.Regex(), ext.Sets(), ext.Strings(), ext.TwoVarComprehensions(),
		cel.Function("now", cel.Overload("now", nil, cel.TimestampType, cel.FunctionBinding(func(...ref.Val) ref.Val { return types.Timestamp{Time: time.Now()} }))))
	if err != nil {
		t.Fatal(err)
	}
	d, nested := draw{rand.New(rand.NewPCG(*seed, 7))}, celGroup{values: slices.Concat(lists, []string{`true`, `"ab"`})}
	for count := 0; count < 60**effort; {
		condition := d.nested(1+d.IntN(3), "P.attr.a", "R.attr.b")
		condition = strings.NewReplacer("$a", "P.attr.a", "$b", "R.attr.b").Replace(condition)
		_, issues := env.Compile(condition)
		_, err := policies.Gatekeeper(named("p.yaml", probe("dapr.io/v1alpha1", 0, condition)))
		if issues.Err() == nil && !strings.Contains(fmt.Sprint(err), "can never work") {
			nested.conditions, count = nested.conditions+condition+"\n", count+1
		}
	}
	cases := celCases(celFunctions)
	written := len(cases)
	cases = append(cases, celCases([]celGroup{nested})...)
	for _, apiVersion := range []string{"dapr.io/v1alpha1", "api.cerbos.dev/v1"} {
		var documents []string
		for k, c := range cases {
			documents = append(documents, probe(apiVersion, k, c.condition))
		}
		set, isBerths := mustCompile(t, named("p.yaml", strings.Join(documents, "\n---\n"))), apiVersion == "dapr.io/v1alpha1"

		for k, c := range cases {
			checked, issues := env.Compile(c.condition)
			if issues.Err() != nil {
				t.Fatal(issues.Err())
			}
			program, _ := env.Program(checked)
			decided := 0
			for _, pair := range c.pairs {
				access := abi.Access{Roles: []string{"user"}, Kind: fmt.Sprint("k", k), PrincipalAttr: attribute("a", pair[0]), ResourceAttr: attribute("b", pair[1])}
				if isBerths && pair[1] == "null" {
					pair[1] = ""
				}
				var input map[string]any
				if err := json.Unmarshal(fmt.Appendf(nil, `{"P":{"attr":%s},"R":{"attr":%s}}`, attribute("a", pair[0]), attribute("b", pair[1])), &input); err != nil {
					t.Fatal(err)
				}
				value, _, err := program.Eval(input)
				if err == nil {
					decided++
				}
				want := map[string]bool{"true": value == types.True, "false": value == types.False, "guarded": value != types.True}
				// Berth's denials also apply on a failure, but for a missing attribute, and on unlike types.
				failed := value != types.True && value != types.False
				switch mayLack := pair[0] == "" || pair[1] == "" || strings.ContainsAny(c.condition, "[") || strings.Contains(c.condition, ".a."); {
				case !isBerths || value == types.True && !strings.Contains(c.condition, "?"):
				case failed && !mayLack && !strings.HasPrefix(fmt.Sprint(err), "no such key"):
					want["guarded"] = false
				case failed || !alike(pair) || !c.suits(pair) || strings.Contains(c.condition, "== timestamp(R"):
					delete(want, "guarded")
				}
				for action, want := range want {
					access.Action = action
					if decision, err := set.Decide(t.Context(), &access, false); err != nil || want != (decision.Effect == abi.EffectAllow) {
						t.Errorf("%s: %s\nfor %q, cel-go gives %v, but the action %q gets %v, %v", apiVersion, c.condition, pair, value, action, decision, err)
					}
				}
			}
			if decided == 0 && k < written {
				t.Errorf("%s fails for every pair of values", c.condition)
			}
		}
	}
}

// alike reports whether both are strings, or both numbers.
func alike(pair [2]string) bool {
	var texts [2]string
	var numbers [2]float64
	both := []byte("[" + pair[0] + "," + pair[1] + "]")
	return pair[0] != "null" && pair[1] != "null" && (json.Unmarshal(both, &texts) == nil || json.Unmarshal(both, &numbers) == nil)
}
