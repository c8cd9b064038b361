package policyset

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/open-policy-agent/opa/v1/compile"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/policies"
)

func TestADenialAppliesWhenItsConditionFails(t *testing.T) {
	cel := func(expr string) string { return fmt.Sprintf(`{"match":{"expr":%q}}`, expr) }
	tests := []struct {
		condition       string
		denied, allowed []string // values of the attribute a
	}{
		{`{"a":{"gt":"100"}}`, []string{`150`, `50`, `"2"`, `[]`}, []string{``, `null`, `"0"`}},
		{`{"a":"true"}`, []string{`true`, `false`, `"true"`}, []string{``, `"no"`}},
		{`{"a":{"in":["1","2"]}}`, []string{`1`, `3`, `"1"`}, []string{``, `"3"`}},
		{`{"a":{"in":[1,"2"]}}`, []string{`1`, `true`}, []string{`2`, `"1"`}},
		{`{"a":{"in":[]}}`, nil, []string{`1`}},
		{`{"not":{"a":{"lte":100}}}`, []string{`"50"`, ``, `150`}, []string{`50`}},
		{`{"not":{"a":{"ne":"x"}}}`, []string{`1`, `"x"`}, []string{`"y"`}},
		{`{"not":{"not":{"a":{"gt":100}}}}`, []string{`"50"`}, []string{``, `50`}},
		{cel(`R.attr.a`), []string{`"false"`, `0`}, []string{``, `false`}},
		{cel(`now() < timestamp(R.attr.a)`), []string{`"9999-12-31T23:59:59Z"`, `"2020-01-01"`, `5`}, []string{``, `"2020-01-01T00:00:00Z"`}},
		{cel(`double(R.attr.a) > 5.0 && P.id == "other"`), nil, []string{`"x"`}},
		{cel(`R.attr.a.exists(x, x == "bad")`), []string{`"good"`, `[1]`}, []string{``, `[]`, `["good"]`}},
		{cel(`R.attr.a.filter(x, x == "bad").size() > 0`), []string{`"good"`, `[1]`}, []string{``, `["good"]`}},
		{cel(`R.attr.a.split("@")[1] == "evil.example"`), []string{`"nobody"`}, []string{``, `"a@b"`}},
		{cel(`R.attr.a.b == 1`), []string{`{"b":"2"}`}, []string{``, `{}`, `{"b":null}`}},
		{cel(`size(R.attr.a) > 3`), []string{`1`}, []string{``, `"a"`}},
		{cel(`R.attr.a > 1 ? false : P.id == "other"`), []string{`"1"`}, []string{``, `1`, `2`}},
		// JSON does not say whether a number is an int, so Berth's arithmetic takes it as either.
		{cel(`R.attr.a + 1 > 5 || R.attr.a % 2 == 1`), []string{`4.5`, `3`, `2.5`}, []string{`2`, `4.0`}},
		{cel(`R.attr.a / 2 == 2.5 && 1 + 0.5 == 1.5`), []string{`5`}, []string{`4`}},
		{cel(`R.attr.a - 1 == 9007199254740992`), []string{`9007199254740993`}, []string{`9007199254740994`}},
	}
	var yaml string
	for k, test := range tests {
		yaml += fmt.Sprintf(`{"resource":"%d","actions":["read"],"effect":"allow"}`+"\n---\n", k)
		if strings.HasPrefix(test.condition, `{"match"`) {
			yaml += resourcePolicy(fmt.Sprint(k), `{"actions":["read"],"roles":["*"],"effect":"deny","condition":`+test.condition+`}`)
		} else {
			yaml += fmt.Sprintf(`{"resource":"%d","actions":["read"],"effect":"deny","condition":%s}`+"\n---\n", k, test.condition)
		}
	}
	set := mustCompile(t, named("p.yaml", yaml))
	for k, test := range tests {
		for want, values := range map[bool][]string{false: test.denied, true: test.allowed} {
			for _, value := range values {
				if allowed, _ := decide(t, set, abi.Access{PrincipalID: "u1", Kind: fmt.Sprint(k), Action: "read", ResourceAttr: attribute("a", value)}); allowed != want {
					t.Errorf("deny if %s: for %q, allowed is %t", test.condition, value, allowed)
				}
			}
		}
	}
	// No number is at most "100", so the filter has none either.
	if got, want := filterJSON(t, set, abi.Access{Kind: "0", Action: "read"}), `{"not":{"and":[{"a":{"ne":null}},{"not":{"a":{"lte":"100"}}}]}}`; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestACostlyConditionDenies(t *testing.T) {
	bomb := "size([v40].flatten(50)) > 0"
	for i := 40; i > 0; i -= 4 {
		bomb = fmt.Sprintf("cel.bind(v%d, [%s], %s)", i, strings.Repeat(fmt.Sprintf("v%d, ", i-4), 16), bomb)
	}
	conditions := []string{
		`R.attr.a.replace("", R.attr.a) == ""`, `R.attr.a.split("").join(R.attr.a) == ""`, `regex.replace(R.attr.a, "a", R.attr.a) == ""`,
		`R.attr.a.matches("^(a?){1000}b")`, `lists.range(size(R.attr.a)).distinct() == []`, `R.attr.a.split("").map(c, R.attr.a + c) == []`,
		`cel.bind(v0, R.attr.a.charAt(0), ` + bomb + `)`,
	}
	var policies []string
	for k, condition := range conditions {
		policies = append(policies, probe("api.cerbos.dev/v1", k, condition)) // where a mere failure would skip the denial
	}
	set := mustCompile(t, named("p.yaml", strings.Join(policies, "\n---\n")))
	for k, condition := range conditions {
		access := abi.Access{Roles: []string{"user"}, Kind: fmt.Sprint("k", k), Action: "guarded", ResourceAttr: attribute("a", `"`+strings.Repeat("a", 100_000)+`"`)}
		if decision, err := set.Decide(t.Context(), &access, false); decision.Effect != abi.EffectDeny || !strings.Contains(fmt.Sprint(err), "too much time or memory") {
			t.Errorf("%s: got %v, %v", condition, decision, err)
		}
	}
}

// CEL's checker would refuse these, or they would fail, but Berth has always taken them.
func TestLooseConditionsStillHold(t *testing.T) {
	conditions := []string{
		`size(P.roles) == 1.0`, `size(P.roles) * 1.5 > 1`, `1 in [1.0, 2.5]`, `[1] == [1.0]`, `1u + 1 == 2`, `P.attr.n + 1 + 0.5 == 4.5`,
		`[7, 8, 9][P.attr.n - 1] == 9`, `(P.attr.n > 1 ? 1 : "none") == 1`, `P.id != null && P.attr.none == null && !has(P.attr.no.such)`,
		`startsWith(P.id, "u") && upperAscii(P.id) == "U1"`, `exists(P.roles, r, r == "user")`, `"1.5".double() < P.attr.n`,
		`P.attr.n in {3: "three"}`, `request["principal"].id == "u1"`, `P.roles.all(r, size(r) - 1 == P.attr.n || P.attr.none == null)`,
	}
	var yaml string
	for k, condition := range conditions {
		yaml += resourcePolicy(fmt.Sprint(k), yamlRule("allow", fmt.Sprintf(`{"expr":%q}`, condition)))
	}
	set := mustCompile(t, named("p.yaml", yaml))
	for k, condition := range conditions {
		access := abi.Access{PrincipalID: "u1", Roles: []string{"user"}, PrincipalAttr: []byte(`{"n":3}`), Kind: fmt.Sprint(k), Action: "read"}
		if allowed, _ := decide(t, set, access); !allowed {
			t.Errorf("%s does not hold", condition)
		}
	}
}

func TestABundleOfTheFirstReleaseIsCorrected(t *testing.T) {
	built, err := unpack([]byte(opaBuild(t, compile.TargetWasm, "package berth\neffect := \"allow\"", effectEntrypoint)))
	if err != nil {
		t.Fatal(err)
	}
	built = slices.DeleteFunc(built, func(f policies.File) bool { return FormOf(f.Name) != Module })
	for until, want := range map[string]bool{"9999-12-31T23:59:59Z": false, "refused now, so it runs as built": true} {
		ban := yamlRule("deny", fmt.Sprintf(`{"expr":"now() < timestamp('%s')"}`, until))
		bundle, err := pack(append(named(bundleSources+"p.yaml"+sourceSuffix, resourcePolicy("Book", ban, yamlRule("allow", `{"expr":"true"}`))), built...))
		if err != nil {
			t.Fatal(err)
		}
		if allowed, _ := decide(t, mustCompile(t, named("old.tar.gz", string(bundle))), abi.Access{Kind: "Book", Action: "read"}); allowed != want {
			t.Errorf("with a ban until %q, allowed is %t", until, allowed)
		}
	}
}

// Built modules hold calls such as these, so they must go on meaning the same.
func TestTheBuiltinsOfBuiltModulesStay(t *testing.T) {
	set := mustCompile(t, named("p.rego", `package gatekeeper
		allow if {
			berth.cel_v1("berth", "[_0 + 1, berth_absent(_1.a), int(now())]", [2, {}], 5000000000) == [3, true, 5]
			berth.cel_v1("berth-strict", "_0 == 1", ["1"], 0) == set()
			not berth.cel_v1("cerbos", "_0 + 1", [2], 0)
			berth.cel_v1("cerbos", "berth_json(duration('1m'))", [], 0) == "60s"
			berth.schema_v1(json.marshal({"ref": "cerbos:///a", "documents": {"cerbos:///a": {"type": "string"}}}), 1) == false
		}`))
	if allowed, _ := decide(t, set, abi.Access{Kind: "Book", Action: "read"}); !allowed {
		t.Error("one of them has changed")
	}
}
