package policyset

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/policies"
)

// cerbosPolicy is for the kind doc. Its rule starts on line 6.
func cerbosPolicy(rule string, more ...string) string {
	return "apiVersion: api.cerbos.dev/v1\nresourcePolicy:\n  resource: doc\n  version: default\n  rules:\n    - " + rule + "\n  " + strings.Join(more, "\n  ") + "\n"
}

func readIf(expr string) string {
	return fmt.Sprintf("{actions: [read], roles: [user], effect: EFFECT_ALLOW, condition: {match: {expr: %q}}}", expr)
}

func TestRefusalsOfCerbosFilesNameTheCause(t *testing.T) {
	plain := readIf("true")
	doubling := "variables: {local: {v0: R.attr.a"
	for i := 1; i < 30; i++ {
		doubling += fmt.Sprintf(", v%d: V.v%d + V.v%[2]d", i, i-1)
	}
	for content, want := range map[string]string{
		cerbosPolicy(readIf(`spiffeID(P.id).path() == "/"`)):                                    "p.yaml:6: in the condition: the function spiffeID is not supported",
		cerbosPolicy(readIf(`P.id.matches("(admin")`)):                                          "matches can never work",
		cerbosPolicy(readIf(`V.mine`), "variables: {local: {mien: 'true'}}"):                    `"mine" is not one of mien`,
		cerbosPolicy(plain, "variables: {local: {a: V.b, b: V.a}}"):                             "p.yaml:7: in the variable b: the variable a depends on itself",
		cerbosPolicy(plain, doubling+"}}"):                                                      "too intricate",
		cerbosPolicy(plain, "variables: {import: [common]}"):                                    `no file exports the variables "common"`,
		cerbosPolicy(plain, "variables: {local: {a: 'true'}}") + "variables: {a: 'false'}":      "the variable a is defined at both",
		cerbosPolicy(plain, "importDerivedRoles: [common]"):                                     `no file exports the derived roles "common"`,
		cerbosPolicy("{actions: [read], derivedRoles: [owner], effect: EFFECT_ALLOW}"):          `no import has the derived role "owner"`,
		cerbosPolicy("{actions: [read], effect: EFFECT_ALLOW}"):                                 "p.yaml:6: a rule needs actions, and roles or derivedRoles",
		cerbosPolicy("{actions: ['[*'], roles: [a], effect: EFFECT_DENY}"):                      "is not a pattern",
		cerbosPolicy("{actions: [a], roles: [a], effect: EFFECT_DENY, when: {}}"):               `unknown field "when"`,
		cerbosPolicy("{actions: [a], roles: [a], effect: EFFECT_DENY, condition: {script: x}}"): "script conditions are not supported",
		cerbosPolicy(plain, "scope: acme"):                                                      `there is none for ""`,
		cerbosPolicy(plain) + "---\n" + cerbosPolicy(plain):                                     "this is defined at p.yaml:3 too",
		cerbosPolicy(plain, "schemas: {resourceSchema: {ref: 'cerbos:///doc.json'}}"):           "there is no file _schemas/doc.json",
		cerbosPolicy(plain, "schemas: {resourceSchema: {ref: 'blob:///doc.json'}}"):             "only cerbos:/// schemas are supported",
		"apiVersion: api.cerbos.dev/v1":                                                         "a policy has exactly one of",
		"engine: {strictEvaluation: true}":                                                      "strictEvaluation is not supported",
		"engine: {globals: {stage: '${STAGE}'}}":                                                "environment variables are not supported",
	} {
		if _, err := policies.Gatekeeper(named("p.yaml", content)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot  %v\nwant %s", content, err, want)
		}
	}
}

func TestCerbosPoliciesBesideOthersAndInABundle(t *testing.T) {
	files := append(named(
		"own.rego", "package gatekeeper\nallow if input.principal.id == \"root\"\ndeny if input.principal.id == \"banned\"",
		"jwt.yaml", strings.Replace(cerbosPolicy(readIf(`"shop" in request.auxData.jwt.aud`)), "doc", "cart", 1)), schemaFiles...)
	built, _, err := Build(files)
	if err != nil {
		t.Fatal(err)
	}
	user, valid := []string{"user"}, []byte(`{"b":null}`)
	for _, files := range [][]policies.File{files, named("built.tar.gz", string(built))} {
		set := mustCompile(t, files)
		for want, access := range map[string]abi.Access{
			"true doc.yaml:5":  {Roles: user, Kind: "doc", ResourceAttr: valid, ResourceScope: "acme"},
			"true own.rego:2":  {PrincipalID: "root", Kind: "doc", ResourceAttr: valid},
			"false own.rego:3": {PrincipalID: "banned", Roles: user, Kind: "doc", ResourceAttr: valid, ResourceScope: "acme"},
			"false ":           {PrincipalID: "root", Roles: user, Kind: "doc", ResourceAttr: valid, ResourceVersion: "v2"},
			"true jwt.yaml:6":  {Roles: user, Kind: "cart", Metadata: []byte(`{"auxData":{"jwt":{"aud":["shop"]}}}`)},
			"false the resource's attributes do not fit cerbos:///doc.json (doc.yaml:8)": {PrincipalID: "root", Kind: "doc"},
		} {
			access.Action = "read"
			if allowed, rule := decide(t, set, access); fmt.Sprintf("%t %s", allowed, rule) != want {
				t.Errorf("got %t %s, want %s", allowed, rule, want)
			}
		}
		if got := filterJSON(t, set, abi.Access{Roles: user, Kind: "doc", Action: "read"}); got != "{}" {
			t.Errorf("got the filter %s", got)
		}
	}
}

func TestFiltersOfConditions(t *testing.T) {
	tests := [][2]string{
		{`P.attr.banned.all(x, R.attr.country != x)`, `{"not":{"or":[{"not":{"country":{"ne":"uk"}}},{"not":{"country":{"ne":"us"}}}]}}`},
		{`P.attr.banned.exists(x, x.upperAscii() == R.attr.country)`, `{"or":[{"country":{"eq":"UK"}},{"country":{"eq":"US"}}]}`},
		{`R.attr.country in P.attr.banned.map(x, x + "!")`, `{"country":{"in":["uk!","us!"]}}`},
		{`R.attr.price < (P.id.matches("^u") ? 7 / 2 : 10)`, `{"price":{"lt":3}}`},
		{`P.attr.teams[R.id].lead`, `{"id":{"eq":"t1"}}`},
		{`(R.attr.open ? 1 : 2) == 2`, `{"open":{"eq":false}}`},
		{`R.attr.deleted == null`, `{"not":{"deleted":{"ne":null}}}`},
		{`R.attr.at == now() || R.attr.at > now()`, `{"or":[]}`},
		{`hierarchy(P.attr.unit).ancestorOf(hierarchy("a.b.c")) && has(R.attr.x)`, `{"x":{"ne":null}}`},
		{`P.id in R.attr.readers || P.id == "u1"`, `{}`},
		{`P.id in R.attr.readers`, ``},
		{`timestamp(R.attr.at) > now()`, ``},
	}
	for _, apiVersion := range []string{"dapr.io/v1alpha1", "api.cerbos.dev/v1"} {
		var files []policies.File
		for k, test := range tests {
			policy := strings.NewReplacer("api.cerbos.dev/v1", apiVersion, "doc", fmt.Sprint("doc:", k)).Replace(cerbosPolicy(readIf(test[0])))
			files = append(files, named(fmt.Sprint(k, ".yaml"), policy+"    - {actions: [read], roles: [admin], effect: EFFECT_ALLOW}")...)
		}
		set := mustCompile(t, files)
		for k, test := range tests {
			access := abi.Access{PrincipalID: "u1", Roles: []string{"user"}, Kind: fmt.Sprint("doc:", k), Action: "read",
				PrincipalAttr: []byte(`{"banned":["uk","us"],"unit":"a","teams":{"t1":{"lead":true},"t2":{"lead":false}}}`)}
			condition, err := set.Filter(t.Context(), &access)
			got, _ := condition.MarshalJSON()
			refused := errors.Is(err, policies.ErrNoFilter) && strings.HasPrefix(err.Error(), fmt.Sprint(k, ".yaml:6:"))
			if test[1] == "" && !refused || test[1] != "" && (err != nil || string(got) != test[1]) {
				t.Errorf("%s: %s\ngot  %s, %v\nwant %s", apiVersion, test[0], got, err, test[1])
			}
			if access.Roles = []string{"user", "admin"}; filterJSON(t, set, access) != "{}" {
				t.Errorf("%s: %s holds back an admin", apiVersion, test[0])
			}
		}
	}
}

func TestAVersionIsHonouredOrRefused(t *testing.T) {
	set := mustCompile(t, named("p.rego", "package gatekeeper\nallow := true",
		"p.yaml", "{apiVersion: dapr.io/v1alpha1, resourcePolicy: {resource: Book, version: v2}}"))
	for _, test := range []struct {
		abi.Access
		loaded bool
	}{
		{abi.Access{Kind: "Book"}, true},
		{abi.Access{Kind: "Book", ResourceVersion: "v2", PrincipalVersion: "v2"}, true},
		{abi.Access{Kind: "Book", ResourceVersion: "default"}, false},
		{abi.Access{Kind: "Book", PrincipalVersion: "v3"}, false},
		{abi.Access{Kind: "Pen", ResourceVersion: "default", PrincipalVersion: "default"}, true},
		{abi.Access{Kind: "Pen", ResourceVersion: "v2"}, false},
		{abi.Access{Kind: "Pen", ResourceScope: "acme"}, false},
	} {
		decision, err := set.Decide(t.Context(), &test.Access, false)
		_, filterErr := set.Filter(t.Context(), &test.Access)
		if (decision.Effect == abi.EffectAllow) != test.loaded || errors.Is(err, ErrNotLoaded) == test.loaded || errors.Is(filterErr, ErrNotLoaded) == test.loaded {
			t.Errorf("%+v: got %v, %v, %v", test, decision, err, filterErr)
		}
	}
}

func TestASchemaThatTakesTooLongDenies(t *testing.T) {
	definitions := `"d0": {"type": "object"}`
	for i := 1; i <= 40; i++ {
		definitions += fmt.Sprintf(`, "d%d": {"allOf": [{"$ref": "#/$defs/d%d"}, {"$ref": "#/$defs/d%[2]d"}]}`, i, i-1)
	}
	set := mustCompile(t, named("_schemas/doc.json", `{"$ref": "#/$defs/d40", "$defs": {`+definitions+`}}`,
		"p.yaml", cerbosPolicy(readIf("true"), "schemas: {resourceSchema: {ref: 'cerbos:///doc.json'}}")))
	decision, err := set.Decide(t.Context(), &abi.Access{Roles: []string{"user"}, Kind: "doc", Action: "read"}, false)
	if decision.Effect != abi.EffectDeny || !strings.Contains(fmt.Sprint(err), "too much time") {
		t.Errorf("got %v, %v", decision, err)
	}
}
