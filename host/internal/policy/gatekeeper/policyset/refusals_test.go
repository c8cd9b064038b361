package policyset

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestRefusalsNameTheLine(t *testing.T) {
	policy := func(rule string) string {
		return "apiVersion: dapr.io/v1alpha1\nresourcePolicy:\n  resource: Book\n  rules:\n    - actions: [read]\n      effect: EFFECT_ALLOW\n      " + rule
	}
	when := func(match string) string {
		return policy("roles: [user]\n      condition:\n        match:\n          " + match)
	}
	for _, test := range []struct{ name, content, want string }{
		{"p.rego", "package gatekeeper\n\nallow if {\n\tinput.x ==\n}", "p.rego:5: "},
		{"p.rego", "package gatekeeper\nallow if nope(1)", "p.rego:2: undefined function nope"},
		{"p.rego", "package gatekeeper\nallow if http.send({})", "p.rego:2: http.send can reach the network"},
		{"p.rego", "package gatekeper\ndeny := true", `p.rego:1: no check would reach package gatekeper`},
		{"p.rego", "package berth.kinds.Book\nallow contains 1", "p.rego:1: the package berth is reserved"},
		{"p.rego", "package gatekeeper\nallow contains 1", "p.rego:2: allow must be true or false"},
		{"p.rego", "package gatekeeper\ndeny if input.resource.attr.owner == null", "p.rego:2: this never holds"},
		{"p.rego", "", "p.rego"},
		{"p.yaml", policy(""), "p.yaml:5: a rule needs roles"},
		{"p.yaml", policy("roles: []"), "p.yaml:5: an empty list"},
		{"p.yaml", policy("roles: [a]\n      conditions: {}"), `p.yaml:8: unknown field "conditions"`},
		{"p.yaml", policy("roles: [a]\n      condition:"), "p.yaml:8: the condition is empty"},
		{"p.yaml", when("expr: R.attr.a =="), "p.yaml:10: in the condition: column"},
		{"p.yaml", when("expr: R.ownerId == P.id"), `p.yaml:10: in the condition: "ownerId" is not one of attr, id, kind`},
		{"p.yaml", when("expr: R.attr.a.shuffle() == 1"), "p.yaml:10: in the condition: the function shuffle"},
		{"p.yaml", when(`expr: 1 == "one"`), "p.yaml:10: in the condition: found no matching overload for '=='"},
		{"p.yaml", when(`expr: P.id`), "must be true or false"},
		{"p.yaml", when(`expr: P.id.matches("(admin")`), `p.yaml:10: in the condition: matches can never work with "(admin"`},
		{"p.yaml", when(`expr: now() < timestamp("2020-01-01")`), `timestamp can never work with "2020-01-01"`},
		{"p.yaml", when(`expr: now() - timestamp(R.attr.at) < duration("1d")`), `duration can never work with "1d"`},
		{"p.yaml", when(`expr: now().getHours("Mars/Olympus") < 9`), `getHours can never work with "Mars/Olympus"`},
		{"p.yaml", when(`expr: P.attr.ip.inIPAddrRange("10.0.0.0")`), `inIPAddrRange can never work with "10.0.0.0"`},
		{"p.yaml", when(`expr: R.attr.n > double("ten")`), `double can never work`},
		{"p.yaml", when(`expr: P.id.matches("(" + "admin")`), `matches can never work`},
		{"p.yaml", when(`expr: now() > "2020-01-01T00:00:00Z"`), `no matching overload`},
		{"p.yaml", when("{expr: 'true', any: []}"), "p.yaml:10: a match has exactly one"},
		{"p.yaml", when("all: []"), "p.yaml:10: all, any and none take a list"},
		{"p.yaml", policy("roles: [a]\n---\n") + strings.Replace(policy("roles: [a]"), "  resource:", "  version: v2\n  resource:", 1), "one version at a time"},
		{"p.json", `{"resource":"a","actions":["b"],"effect":"permit"}`, "p.json:1: "},
		{"p.json", `{"resource":"a","actions":["b"],"effect":"deny","condition":{"n":{"like":1}}}`, `"like" is not one of`},
		{"p.json", `{"resource":"a","actions":["b"],"effect":"deny","condition":{"n":"${P.id"}}`, "not closed"},
		{"p.json", `{"resource":"Book ","actions":["b"],"effect":"deny"}`, "ends with a space"},
		{"p.yaml", "\n", "p.yaml: the file is empty"},
		{"p.yaml", "-", "p.yaml:1: a rule is empty"},
		{"teams.json", `{"fiction":[]}`, "must be named data.json"},
		{"data.json", `[1]`, "must be an object"},
		{"p.wasm", "(module)", "p.wasm: the file is WebAssembly text"},
		{"p.wasm", "\x00asm\x01\x00\x00\x00", "version 1 of Berth's ABI"},
	} {
		test.content = strings.ReplaceAll(test.content, "---\n      ", "---\n")
		if _, err := compiler.Compile(t.Context(), named(test.name, test.content), new(Set)); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%s\ngot  %v\nwant %s", test.content, err, test.want)
		}
	}
}

func TestReadFollowsLinksAndSkipsWhatIsHidden(t *testing.T) {
	folder := t.TempDir()
	for _, name := range []string{"..data/a.rego", "teams/data.json", "README.md", ".#a.rego"} {
		path := filepath.Join(folder, name)
		if os.MkdirAll(filepath.Dir(path), 0o700) != nil || os.WriteFile(path, nil, 0o600) != nil {
			t.Fatal(name)
		}
	}
	if err := os.Symlink("..data/a.rego", filepath.Join(folder, "a.rego")); err != nil {
		t.Skip(err)
	}
	if files, err := Read(folder); err != nil || len(files) != 2 || files[0].Name != "a.rego" || files[1].Name != "teams/data.json" {
		t.Errorf("got %v, %v", files, err)
	}
}
