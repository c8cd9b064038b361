package policyset

import (
	"fmt"
	"slices"
	"testing"

	"github.com/berth/berth/abi"
)

func TestAFilterKeepsADenialWhateverItsHelpersAreNamed(t *testing.T) {
	const helpers = `
big(x) if x > 100
is.big(x) if x > 100
is["too-big"](x) if x > 100
default size.of(_) := "small"
size.of(x) := "big" if big(x)
costly if input.resource.attr.a > 100
is.costly if input.resource.attr.a > 100
flags contains "big" if input.resource.attr.a > 100
is.flagged contains "big" if input.resource.attr.a > 100
`
	var conditions []string
	for _, pkg := range []string{"", "data.lib.", `data.lib["a:b"].`, `data.lib["my-shop"].util.`, "shop."} {
		for _, use := range []string{`big(a)`, `is.big(a)`, `is["too-big"](a)`, `size.of(a) == "big"`, `costly`, `is.costly`, `flags["big"]`, `is.flagged["big"]`} {
			conditions = append(conditions, pkg+use)
		}
	}
	rego := "package gatekeeper\nimport data.lib[\"my-shop\"].util as shop\nallow := true\n" + helpers
	for k, condition := range conditions {
		rego += fmt.Sprintf("deny if { input.resource.kind == \"%d\"; a := input.resource.attr.a; %s }\n", k, condition)
	}
	set := mustCompile(t, named("p.rego", rego, "a.rego", "package lib"+helpers,
		"b.rego", `package lib["a:b"]`+helpers, "c.rego", `package lib["my-shop"].util`+helpers))
	for k, condition := range conditions {
		access := abi.Access{Kind: fmt.Sprint(k), Action: "read"}
		if got, want := filterJSON(t, set, access), `{"not":{"a":{"gt":100}}}`; got != want {
			t.Errorf("deny if %s: the filter is %s, want %s", condition, got, want)
		}
		access.ResourceAttr = attribute("a", "101")
		if allowed, _ := decide(t, set, access); allowed {
			t.Errorf("deny if %s: a check allows 101", condition)
		}
	}
}

func TestAFilterKeepsTheIndexUnderANegation(t *testing.T) {
	spellings := []string{
		`{"not":{"and":[{"a":{"ne":null}},{"not":{"a":{"eq":0}}},{"not":{"a":{"eq":2}}}]}}`,
		`{"not":{"and":[{"a":{"ne":null}},{"not":{"or":[{"a":{"eq":0}},{"a":{"eq":2}}]}}]}}`,
	}
	conditions := []string{
		`not input.principal.attr.levels[a]`,
		`not input.principal.attr.levels[a] == true`,
		`levels := input.principal.attr.levels; not levels[a]`,
		`not levels[a]`,
		`not rooms[a].open`,
		`closed(a)`,
	}
	for _, imports := range []string{"", "import future.keywords.not"} {
		rego := "package gatekeeper\n" + imports + `
allow := true
levels := [true, false, true]
rooms := [{"open": true}, {}, {"open": true}]
closed(level) if not input.principal.attr.levels[level]
`
		for k, condition := range conditions {
			rego += fmt.Sprintf("deny if { input.resource.kind == \"%d\"; a := input.resource.attr.a; %s }\n", k, condition)
		}
		set := mustCompile(t, named("p.rego", rego))
		for k, condition := range conditions {
			access := abi.Access{Kind: fmt.Sprint(k), Action: "read", PrincipalAttr: attribute("levels", "[true,false,true]")}
			if got := filterJSON(t, set, access); !slices.Contains(spellings, got) {
				t.Errorf("%s\ndeny if %s: the filter is %s, want %s", imports, condition, got, spellings[0])
			}
			for level, want := range []bool{true, false, true, false} {
				access.ResourceAttr = attribute("a", fmt.Sprint(level))
				if allowed, _ := decide(t, set, access); allowed != want {
					t.Errorf("%s\ndeny if %s: for %d, allowed is %t", imports, condition, level, allowed)
				}
			}
		}
	}
}
