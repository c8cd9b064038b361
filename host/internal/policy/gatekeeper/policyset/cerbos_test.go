package policyset

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/internal/filter"
	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/policies"
)

// peers are Berth and the real Cerbos server, with the same files.
type peers struct {
	*testing.T
	set *Set
	url string
	// allowed and denied count the decisions that have been compared.
	allowed, denied, outputs int
}

func startPeers(t *testing.T, files []policies.File, settings string) *peers {
	folder := t.TempDir()
	for _, file := range files {
		path := filepath.Join(folder, file.Name)
		if err := cmp.Or(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, file.Content, 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	url := testenv.Cerbos(t, folder, settings)
	return &peers{T: t, url: url, set: mustCompile(t, append(named("settings.yaml", settings), files...))}
}

type reported struct {
	Src, Action, Error string
	Val                any
}

// describe leaves out the order of outputs, their repeats and the wording of errors.
func describe(outputs []reported, action string) (all []string) {
	for _, o := range outputs {
		if o.Action == action {
			all = append(all, fmt.Sprint(o.Src, " ", o.Val, " ", o.Error != ""))
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(all)))
}

// agree checks each action on both, and reports whether all the answers are the same.
func (p *peers) agree(access abi.Access, actions ...string) bool {
	p.Helper()
	request, _ := json.Marshal(object{
		"principal": object{"id": access.PrincipalID, "roles": access.Roles, "attr": json.RawMessage(access.PrincipalAttr),
			"policyVersion": access.PrincipalVersion, "scope": access.PrincipalScope},
		"resources": []object{{"actions": actions, "resource": object{"kind": access.Kind, "id": access.ResourceID,
			"attr": json.RawMessage(access.ResourceAttr), "policyVersion": access.ResourceVersion, "scope": access.ResourceScope}}},
	})
	response, err := http.Post(p.url, "application/json", bytes.NewReader(request))
	if err != nil {
		p.Fatal(err)
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	var reply struct {
		Results []struct {
			Actions map[string]string
			Outputs []reported
		}
	}
	if json.Unmarshal(body, &reply) != nil || len(reply.Results) != 1 {
		p.Fatalf("for %s\nCerbos answers %s", request, body)
	}
	for _, access.Action = range actions {
		allowed, rule := decide(p, p.set, access)
		if want := reply.Results[0].Actions[access.Action]; allowed != (want == "EFFECT_ALLOW") || allowed && rule == "" {
			p.Errorf("for %s\nCerbos gives %s for %s, and Berth %t by %q", request, want, access.Action, allowed, rule)
			return false
		}
		var got []reported
		outputs, err := p.set.Outputs(p.Context(), &access)
		if text, _ := json.Marshal(outputs); err != nil || json.Unmarshal(text, &got) != nil {
			p.Fatal(err, outputs)
		}
		if got, want := describe(got, access.Action), describe(reply.Results[0].Outputs, access.Action); !slices.Equal(got, want) {
			p.Errorf("for %s\nCerbos has the outputs %q for %s, and Berth %q", request, want, access.Action, got)
			return false
		}
		p.outputs += len(got)
		if allowed {
			p.allowed++
		} else {
			p.denied++
		}
	}
	return true
}

func (p *peers) wantBothOutcomes() {
	p.Logf("%d allowed and %d denied alike, with %d outputs", p.allowed, p.denied, p.outputs)
	if min(p.allowed, p.denied) < (p.allowed+p.denied)/20 {
		p.Error("one outcome is too rare to show anything")
	}
}

func TestPoliciesMeanWhatCerbosSays(t *testing.T) {
	for i := range 2 * *effort {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			s, table := newStore(draw{rand.New(rand.NewPCG(*seed, uint64(i)))}), rows()
			settings := []string{"engine: {globals: {stage: test}}", "engine: {globals: {stage: live}, lenientScopeSearch: true, defaultScope: acme}"}[i%2]
			p := startPeers(t, s.files, settings)
			for range 500 {
				access := s.access()
				if access.ResourceAttr = []byte(table[s.IntN(len(table))].attr); !p.agree(access, storeActions...) {
					t.Fatal(s)
				}
			}
			p.wantBothOutcomes()
		})
	}
}

// cerbosFunctions are Cerbos's own, and those that Berth's forms read in their own way.
var cerbosFunctions = []celGroup{
	{paths, `hierarchy($a).ancestorOf(hierarchy($b))
		hierarchy($a).descendentOf(hierarchy($b))
		hierarchy($a).immediateParentOf(hierarchy($b))
		hierarchy($a).immediateChildOf(hierarchy($b))
		hierarchy($a).siblingOf(hierarchy($b))
		hierarchy($a).overlaps(hierarchy($b))
		hierarchy($a).commonAncestors(hierarchy($b)).size() == 1
		hierarchy($a, ":") == hierarchy($b)
		hierarchy($a)[1] == "b"`},
	{addresses, `$a.inIPAddrRange($b)
		$a.inIPAddrRange("10.0.0.0/8")`},
	{times, `timestamp($a).timeSince() > duration("1h")
		timeSince(timestamp($a)) < duration($b)`},
	{lists, `$a.except($b) == [1, 1]  || except($a, $b) == []
		intersect($a, $b).size() == 1
		hasIntersection($a, $b)
		$a.isSubset($b)
		has($a.a) || has($b.a.a)`},
	{others, `has($a) != has($b)
		!has($b)
		$a == null
		$b != null
		id($a) == $b
		has(P.scope) || has(R.attr) || has(request.auxData.jwt)`},
	{[]string{`1`, `2`, `9007199254740992`, `9007199254740993`, `0.1`, `0.10000000000000001`}, `$a == $b
		$a == 9007199254740993
		$a + 1 > 0 || $b < 1
		$a % 2 == 0 || $b < 1`},
}

func TestFunctionsMeanWhatCerbosSays(t *testing.T) {
	groups := cerbosFunctions
	if *effort > 1 {
		groups = slices.Concat(groups, celFunctions)
	}
	// Cerbos has an older cel-go, whose JSON escapes other characters.
	cases := slices.DeleteFunc(celCases(groups), func(c celCase) bool { return strings.Contains(c.condition, "json.encode") })
	var files []policies.File
	for k, c := range cases {
		files = append(files, named(fmt.Sprint(k, ".json"), probe("api.cerbos.dev/v1", k, c.condition))...)
	}
	p := startPeers(t, files, "engine: {}")
	for k, c := range cases {
		for _, pair := range c.pairs {
			access := abi.Access{PrincipalID: "u1", Roles: []string{"user"}, Kind: fmt.Sprint("k", k), ResourceID: "1",
				PrincipalAttr: attribute("a", pair[0]), ResourceAttr: attribute("b", pair[1])}
			if !p.agree(access, "true", "false", "guarded") {
				t.Log(c.condition)
				break
			}
		}
	}
	p.wantBothOutcomes()
}

const schemaPolicy = `apiVersion: api.cerbos.dev/v1
resourcePolicy:
  resource: doc
  version: default
  rules: [{actions: ["*"], roles: [user], effect: EFFECT_ALLOW}]
  schemas:
    principalSchema: {ref: "cerbos:///people/user.json"}
    resource_schema: {ref: "cerbos:///doc.json", ignore_when: {actions: ["create:*"]}}
`

var schemaFiles = named("doc.yaml", schemaPolicy,
	"acme.yaml", "{apiVersion: api.cerbos.dev/v1, resourcePolicy: {resource: doc, version: default, scope: acme}}",
	"_schemas/people/user.json", `{"properties": {"a": {"anyOf": [{"format": "email", "type": "string"}, {"$ref": "../data.json#/$defs/count"}]}}}`,
	"_schemas/data.json", `{"$defs": {"count": {"type": "integer", "minimum": 1}}}`,
	"_schemas/doc.json", `{"$schema": "http://json-schema.org/draft-07/schema#", "required": ["b"], "properties": {"b": {"type": ["string", "null"], "pattern": "^a"}}}`,
	"testdata/principals.yaml", "principals: {ann: {id: ann}}")

func TestSchemasMeanWhatCerbosSays(t *testing.T) {
	p := startPeers(t, schemaFiles, "schema: {enforcement: reject}")
	values := []string{``, `null`, `0`, `1.0`, `1.5`, `"ann@example.com"`, `"ann"`, `"bob"`}
	for i := range len(values) * len(values) * 2 {
		access := abi.Access{PrincipalID: "u1", Roles: []string{"user"}, Kind: "doc", ResourceID: "1", ResourceScope: []string{"", "acme"}[i%2],
			PrincipalAttr: attribute("a", values[i/2%len(values)]), ResourceAttr: attribute("b", values[i/2/len(values)])}
		p.agree(access, "read")
		p.agree(access, "create:draft")
	}
	p.wantBothOutcomes()
}

// selects says what a filter means for a row.
func selects(e filter.Expr, row map[string]any) bool {
	holds := func(operand filter.Expr) bool { return selects(operand, row) }
	switch e.Op {
	case "and":
		return !slices.ContainsFunc(e.Operands, func(operand filter.Expr) bool { return !holds(operand) })
	case "or":
		return slices.ContainsFunc(e.Operands, holds)
	case "not":
		return !holds(e.Operands[0])
	}
	return row[e.Field] != nil && slices.ContainsFunc(e.Values, func(text filter.Value) bool {
		var value any
		_ = json.Unmarshal([]byte(text), &value)
		order := strings.Compare(fmt.Sprint(row[e.Field]), fmt.Sprint(value))
		if number, isNumber := value.(float64); isNumber {
			order = cmp.Compare(row[e.Field].(float64), number)
		}
		return map[filter.Op]bool{filter.Eq: order == 0, filter.In: order == 0, filter.Ne: order != 0,
			filter.Lt: order < 0, filter.Lte: order <= 0, filter.Gt: order > 0, filter.Gte: order >= 0}[e.Op]
	})
}

func TestFiltersOfCerbosPoliciesSelectWhatChecksAllow(t *testing.T) {
	// To Cerbos a null attribute is not a missing one, and these policies expect it to be left out.
	table := slices.DeleteFunc(rows(), func(r row) bool { return strings.Contains(r.attr, "null") })
	for i := range 2 * *effort {
		s := newStore(draw{rand.New(rand.NewPCG(*seed, uint64(100+i)))})
		files := append(s.files, named("settings.yaml", fmt.Sprintf("engine: {globals: {stage: test}, lenientScopeSearch: %t}", i%4 < 2))...)
		if i%2 == 1 {
			files = append(files, named("own.json", `[{"resource": "*", "actions": ["read"], "effect": "allow", "condition": {"open": true}},
				{"resource": "doc", "actions": ["manage"], "effect": "deny", "condition": {"price": {"gt": 5}}}]`)...)
		}
		set := mustCompile(t, files)
		for varied, tries := 0, 0; varied < 30; tries++ {
			if tries > 5000 {
				t.Fatalf("only %d checks depend on the row", varied)
			}
			access := s.access()
			access.Action, access.ResourceID = s.of(storeActions...), ""
			var allowed []bool
			for _, r := range table {
				row := access
				row.ResourceAttr = []byte(r.attr)
				decision, err := set.Decide(t.Context(), &row, false)
				if allowed = append(allowed, decision.Effect == abi.EffectAllow); err != nil {
					t.Fatal(err)
				}
			}
			// Filters are slow, so most are spent where the row matters.
			if slices.Contains(allowed, !allowed[0]) {
				varied++
			} else if s.IntN(30) > 0 {
				continue
			}
			condition, err := set.Filter(t.Context(), &access)
			for n, r := range table {
				var columns map[string]any
				if err = cmp.Or(err, json.Unmarshal([]byte(r.attr), &columns)); err != nil || selects(condition, columns) != allowed[n] {
					t.Fatalf("the filter is %v, %v, and the check of %s gives %t\nfor %+v\n%s", condition, err, r.attr, allowed[n], access, s)
				}
			}
		}
	}
}
