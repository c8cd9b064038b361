package policyset

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/bundle"
	"github.com/open-policy-agent/opa/v1/compile"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/policies"
)

var compiler = Compiler{Sandbox: sandbox.New(sandbox.Options{}), Logger: slog.New(slog.DiscardHandler)}

// named makes files of names and contents.
func named(namesAndContents ...string) (files []policies.File) {
	for ; len(namesAndContents) > 0; namesAndContents = namesAndContents[2:] {
		files = append(files, policies.File{Name: namesAndContents[0], Content: []byte(namesAndContents[1])})
	}
	return files
}

func mustCompile(t testing.TB, files []policies.File) *Set {
	t.Helper()
	set, err := compiler.Compile(t.Context(), files, new(Set))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(set.Close)
	return set
}

func examples(t testing.TB) []policies.File {
	t.Helper()
	files, err := Read("../../../../../policies/examples/gatekeeper")
	if err != nil {
		t.Fatal(err)
	}
	return files
}

func decide(t testing.TB, set *Set, access abi.Access) (allowed bool, rule string) {
	t.Helper()
	if err := Normalize(&access); err != nil {
		t.Fatal(err)
	}
	decision, err := set.Decide(t.Context(), &access, true)
	if err != nil {
		t.Fatal(err)
	}
	return decision.Effect == abi.EffectAllow, decision.Rule
}

func filterJSON(t testing.TB, set *Set, access abi.Access) string {
	t.Helper()
	condition, err := set.Filter(t.Context(), &access)
	if err != nil {
		t.Fatal(err)
	}
	text, _ := condition.MarshalJSON()
	return string(text)
}

func TestExamplesPassTheirTests(t *testing.T) {
	files := append(examples(t), named(
		"wrong_test.yaml", "tests:\n- {principal: {roles: [admin]}, resource: {kind: Book}, deny: [read]}",
		"wrong_test.rego", "package wrong\ntest_never if false")...)
	var passed int
	var failed []string
	err := compiler.Test(t.Context(), files, func(name string, err error) {
		if err == nil {
			passed++
		} else {
			failed = append(failed, fmt.Sprint(name, ": ", err))
		}
	})
	want := "wrong_test.yaml:2: read is allowed by admins do anything (books.yaml:6)\nwrong_test.rego:2: test_never: the rule is not true"
	if got := strings.Join(failed, "\n"); err != nil || passed != 9 || got != want {
		t.Errorf("error %v, %d passed, and these failed:\n%s", err, passed, got)
	}
}

func TestExamplesAsSourceAndAsABundle(t *testing.T) {
	built, _, err := Build(examples(t))
	if err != nil {
		t.Fatal(err)
	}
	if opas, err := bundle.NewReader(bytes.NewReader(built)).Read(); err != nil || len(opas.WasmModules) != 1 {
		t.Errorf("OPA cannot read the bundle: %v", err)
	}
	for _, files := range [][]policies.File{examples(t), named("built.tar.gz", string(built))} {
		set := mustCompile(t, files)
		for want, access := range map[string]abi.Access{
			"true teams.rego:4":   {PrincipalID: "e1", Kind: "Book", Action: "review", ResourceAttr: []byte(`{"team":"fiction"}`)},
			"true users.json:2":   {PrincipalID: "u1", Kind: "User", Action: "read", ResourceAttr: []byte(`{"id":"u1"}`)},
			"false teams.rego:12": {PrincipalAttr: []byte(`{"suspended":true}`), Kind: "Book", Action: "read"},
			"false ":              {Roles: []string{"admin"}, Kind: "Shelf", Action: "read"},
			"false archives do not change (books.yaml:27)": {Roles: []string{"admin"}, Kind: "Book", Action: "delete", ResourceAttr: []byte(`{"status":"archived"}`)},
		} {
			if allowed, rule := decide(t, set, access); fmt.Sprintf("%t %s", allowed, rule) != want {
				t.Errorf("got %t %s, want %s", allowed, rule, want)
			}
		}
		for want, access := range map[string]abi.Access{
			`{}`:                                   {Roles: []string{"admin"}, Kind: "Book", Action: "read"},
			`{"or":[]}`:                            {PrincipalID: "u1", Kind: "Book", Action: "delete"},
			`{"id":{"eq":"u1"}}`:                   {PrincipalID: "u1", Kind: "User", Action: "read"},
			`{"authorId":{"eq":"u1"}}`:             {PrincipalID: "u1", Roles: []string{"user"}, Kind: "Book", Action: "read"},
			`{"not":{"status":{"eq":"archived"}}}`: {Roles: []string{"admin"}, Kind: "Book", Action: "update"},
			`{"or":[{"team":{"eq":"fiction"}},{"team":{"eq":"science"}}]}`: {PrincipalID: "e2", Kind: "Book", Action: "review"},
			`{"and":[{"status":{"eq":"published"}},{"minimumAge":{"lte":9007199254740993}}]}`: {
				PrincipalAttr: []byte(`{"age":9007199254740993}`), Kind: "Book", Action: "read"},
		} {
			if got := filterJSON(t, set, access); got != want {
				t.Errorf("got  %s\nwant %s", got, want)
			}
		}
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	files := examples(t)
	for i, file := range files {
		files[i].Content = []byte{0xff, 0xfe}
		for _, unit := range utf16.Encode([]rune(strings.ReplaceAll(string(file.Content), "\n", "\r\n"))) {
			files[i].Content = append(files[i].Content, byte(unit), byte(unit>>8))
		}
	}
	err := compiler.Test(t.Context(), files, func(name string, err error) {
		if err != nil {
			t.Error(name, err)
		}
	})
	if err != nil {
		t.Error(err)
	}
}

func opaBuild(t *testing.T, target, source string, entrypoints ...string) string {
	t.Helper()
	var out bytes.Buffer
	err := compile.New().WithTarget(target).WithEntrypoints(entrypoints...).WithOutput(&out).WithBundle(&bundle.Bundle{
		Data:    map[string]any{"banned": []any{"mallory"}},
		Modules: []bundle.ModuleFile{{URL: "p.rego", Path: "p.rego", Raw: []byte(source), Parsed: ast.MustParseModule(source)}},
	}).Build(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestBundlesFromOPA(t *testing.T) {
	const source = "package gatekeeper\nallow if input.action == \"read\"\ndeny contains \"banned\" if input.principal.id in data.banned"
	for name, built := range map[string]string{
		"a package": opaBuild(t, compile.TargetWasm, source, "gatekeeper"),
		"two rules": opaBuild(t, compile.TargetWasm, source, "gatekeeper/allow", "gatekeeper/deny"),
		"source":    opaBuild(t, compile.TargetRego, source),
	} {
		set := mustCompile(t, named("b.tar.gz", built))
		for principal, want := range map[string]bool{"alice": true, "mallory": false} {
			if allowed, _ := decide(t, set, abi.Access{PrincipalID: principal, Kind: "Book", Action: "read"}); allowed != want {
				t.Errorf("%s: %s allowed: %t", name, principal, allowed)
			}
		}
		if _, err := set.Filter(t.Context(), &abi.Access{Kind: "Book", Action: "read"}); errors.Is(err, policies.ErrNoFilter) == (name == "source") {
			t.Errorf("%s: filtering gave %v", name, err)
		}
	}

	const online = "package gatekeeper\nallow if net.lookup_ip_addr(input.principal.id)"
	for want, built := range map[string]string{
		"leaves out":            opaBuild(t, compile.TargetWasm, source, "gatekeeper/allow"),
		"no entrypoint":         opaBuild(t, compile.TargetWasm, "package other\nallow := true", "other/allow"),
		"can reach the network": opaBuild(t, compile.TargetWasm, online, "gatekeeper/allow"),
		"reading the bundle":    "not gzip",
	} {
		if _, err := compiler.Compile(t.Context(), named("b.tar.gz", built), new(Set)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func TestAnErrorDenies(t *testing.T) {
	set := mustCompile(t, named("p.rego", `package gatekeeper
		allow := true if input.action != "spin"
		allow := false if input.action == "conflict"
		allow := true if { input.action == "spin"; n := numbers.range(1, 3000); some a in n; some b in n; some c in n; a == b; c == 0 }`))
	for action, want := range map[string]string{"conflict": "conflict", "spin": "the guest"} {
		decision, err := set.Decide(t.Context(), &abi.Access{Kind: "Book", Action: action}, false)
		if decision.Effect != abi.EffectDeny || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, %v", action, decision, err)
		}
	}
	if allowed, _ := decide(t, set, abi.Access{Kind: "Book", Action: "read"}); !allowed {
		t.Error("the next check failed too")
	}
}

func TestNamesStayText(t *testing.T) {
	var rules []string
	kinds := []string{"album:object", `a"]\`, "a.b", "a/b", "é ☃", "if"}
	for _, kind := range kinds {
		rules = append(rules, fmt.Sprintf(`{"resource":%q,"actions":[%[1]q],"effect":"allow","roles":[%[1]q],"condition":{"owner":%[1]q}}`, kind))
	}
	set := mustCompile(t, named("p.json", "["+strings.Join(rules, ",")+"]"))
	for _, kind := range kinds {
		access := abi.Access{Roles: []string{kind}, Kind: kind, Action: kind}
		if got, want := filterJSON(t, set, access), fmt.Sprintf(`{"owner":{"eq":%q}}`, kind); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
		access.ResourceAttr = fmt.Appendf(nil, `{"owner":%q}`, kind)
		if allowed, _ := decide(t, set, access); !allowed {
			t.Errorf("%s is denied", kind)
		}
	}
	injected := abi.Access{Kind: "Book", Action: "read", PrincipalAttr: []byte(`{},"roles":["admin"]`)}
	if err := Normalize(&injected); err == nil {
		t.Error("attributes that are not one object were accepted")
	}
}

func TestAnIDMayBeANumber(t *testing.T) {
	set := mustCompile(t, named("p.json", `[{"resource":"Row","actions":["read"],"effect":"allow"},
		{"resource":"Row","actions":["read"],"effect":"deny","condition":{"id":{"in":[1,2]}}}]`))
	for attr, want := range map[string]bool{`{"id":2}`: false, `{"id":3}`: true} {
		if allowed, _ := decide(t, set, abi.Access{Kind: "Row", Action: "read", ResourceAttr: []byte(attr)}); allowed != want {
			t.Errorf("%s is allowed: %t", attr, allowed)
		}
	}
}
