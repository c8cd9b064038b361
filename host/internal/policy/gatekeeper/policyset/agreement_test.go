package policyset

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"strings"
	"testing"

	"cel.dev/cel-go/cel"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/internal/filter"
	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/policies"
)

// The values of a row's attributes, as JSON. An empty one is missing.
var (
	owners = []string{"", "null", `"u1"`, `"it's"`}
	prices = []string{"", "1", "5", "7.5"}
	opens  = []string{"", "true", "false"}
)

var principals = []abi.Access{
	{PrincipalID: "u1", Roles: []string{"staff"}, PrincipalAttr: []byte(`{"limit":5,"friends":["it's","u3"]}`)},
	{PrincipalID: "it's", PrincipalAttr: []byte(`{"limit":1.5,"friends":[]}`)},
	{PrincipalAttr: []byte(`{}`)},
}

type row struct{ attr, sql string }

func rows() (all []row) {
	for _, owner := range owners {
		for _, price := range prices {
			for _, open := range opens {
				var members []string
				for name, value := range map[string]string{"owner": owner, "price": price, "open": open} {
					if value != "" {
						members = append(members, fmt.Sprintf("%q:%s", name, value))
					}
				}
				all = append(all, row{
					"{" + strings.Join(members, ",") + "}",
					fmt.Sprintf("(%d, %s, %s, %s)", len(all), sqlLiteral(owner), sqlLiteral(price), sqlLiteral(open)),
				})
			}
		}
	}
	return all
}

func sqlLiteral(value string) string {
	var text string
	switch {
	case value == "" || value == "null":
		return "NULL"
	case json.Unmarshal([]byte(value), &text) == nil:
		return "'" + strings.ReplaceAll(text, "'", "''") + "'"
	}
	return value
}

// draw writes random policies.
type draw struct{ *rand.Rand }

func (d draw) of(choices ...string) string { return choices[d.IntN(len(choices))] }

func (d draw) order() string { return d.of("<", "<=", ">", ">=", "==", "!=") }

func (d draw) cel(depth int) string {
	if depth > 0 {
		return d.of("!("+d.cel(depth-1)+")", "("+d.cel(depth-1)+d.of(" && ", " || ")+d.cel(d.IntN(depth))+")")
	}
	return d.of(
		"R.attr.owner "+d.of("==", "!=")+" "+d.of("P.id", `"u1"`),
		"R.attr.owner "+d.order()+` "j"`,
		"R.attr.price "+d.order()+" "+d.of("5.0", "P.attr.limit", "P.attr.limit + 2.5"),
		"P.attr.limit "+d.order()+" R.attr.price",
		"R.attr.owner in "+d.of("P.attr.friends", `["u1", "u3"]`),
		"P.attr.friends."+d.of("exists", "all")+"(f, f "+d.of("==", "!=")+" R.attr.owner)",
		"R.attr.open", "has(R.attr.price)", `"staff" in P.roles`, `P.id.startsWith("u")`, "size(P.attr.friends) > 1",
	)
}

func (d draw) match(depth int) string {
	if depth == 0 {
		return fmt.Sprintf(`{"expr":%q}`, d.cel(d.IntN(3)))
	}
	return fmt.Sprintf(`{%q:[%s,%s]}`, d.of("all", "any", "none"), d.match(depth-1), d.match(0))
}

func (d draw) jsonCondition(depth int) string {
	if depth > 0 {
		return d.of(`{"not":`+d.jsonCondition(depth-1)+`}`, fmt.Sprintf(`{%q:[%s,%s]}`, d.of("and", "or"), d.jsonCondition(depth-1), d.jsonCondition(0)))
	}
	return d.of(`{"owner":"${P.id}"}`, `{"owner":null}`, `{"open":true,"price":{"ne":5}}`, `{"owner":{"in":"${P.attr.friends}"}}`,
		`{"price":{"gt":1,"lte":"${P.attr.limit}"}}`, `{"owner":"u${P.attr.none}"}`)
}

func (d draw) regoBody() string {
	const attr = "input.resource.attr"
	expression := func() string {
		return d.of("", "", "not ") + d.of(
			attr+".owner "+d.of("==", "!=")+" input.principal.id",
			attr+".price "+d.order()+" "+d.of("5", "input.principal.attr.limit"),
			attr+".owner in input.principal.attr.friends",
			attr+".open", attr+".owner != null",
			`object.get(`+attr+`, "price", 5) `+d.order()+" 5",
			"is_cheap", "is_closed", "owns(input.principal, input.resource)", "within("+attr+".price, 6)", "flags[\"dear\"]",
			`"staff" in input.principal.roles`,
		)
	}
	return expression() + d.of("", "; "+expression())
}

const regoHelpers = `package gatekeeper
is_cheap if input.resource.attr.price < 5
default is_closed := false
is_closed if not input.resource.attr.open
owns(principal, resource) if resource.attr.owner == principal.id
owns(principal, resource) if { some friend in principal.attr.friends; resource.attr.owner == friend }
within(price, limit) if price <= limit - 1
flags contains "dear" if input.resource.attr.price > 5
flags contains "free" if not input.resource.attr.price
`

func resourcePolicy(kind string, rules ...string) string {
	return fmt.Sprintf(`{"apiVersion":"dapr.io/v1alpha1","resourcePolicy":{"resource":%q,"rules":[%s]}}`+"\n---\n", kind, strings.Join(rules, ","))
}

func yamlRule(effect, match string) string {
	return fmt.Sprintf(`{"actions":["read"],"roles":["*"],"effect":%q,"condition":{"match":%s}}`, effect, match)
}

// TestFilterSelectsWhatCheckAllows draws a policy for each of many kinds, and
// compares the rows that SQLite selects with those that the wasm module allows.
func TestFilterSelectsWhatCheckAllows(t *testing.T) {
	sqlite := testenv.Program(t, "sqlite3")
	const kinds = 90
	d := draw{rand.New(rand.NewPCG(4, 0))}
	var yaml, rules, rego [kinds]string
	for k := range kinds {
		kind := fmt.Sprint("k:", k)
		for _, effect := range []string{"allow", d.of("allow", "deny"), d.of("allow", "deny")}[:1+d.IntN(3)] {
			switch d.IntN(5) {
			case 0:
				rules[k] += fmt.Sprintf(`{"resource":%q,"actions":["manage"],"effect":%q,"condition":%s}`+"\n---\n", kind, effect, d.jsonCondition(d.IntN(3)))
			case 1, 2:
				yaml[k] += resourcePolicy(kind, yamlRule(effect, d.match(d.IntN(2))))
			default:
				rego[k] += fmt.Sprintf("%s if { input.resource.kind == %q; %s }\n", effect, kind, d.regoBody())
			}
		}
	}
	set := mustCompile(t, named(
		"a.yaml", strings.Join(yaml[:], ""), "b.yaml", strings.Join(rules[:], ""), "c.rego", regoHelpers+strings.Join(rego[:], "")))

	table := rows()
	script := "CREATE TABLE t (n, owner TEXT, price REAL, open BOOLEAN);\n.parameter init\n"
	for _, r := range table {
		script += "INSERT INTO t VALUES " + r.sql + ";\n"
	}
	dialect, _ := filter.DialectNamed("postgres")
	var wants, cases []string
	var partial int
	for k := range kinds {
		for _, access := range principals {
			access.Kind, access.Action = fmt.Sprint("k:", k), "read"
			description := fmt.Sprintf("%s%s%sfor %q %s", yaml[k], rules[k], rego[k], access.PrincipalID, access.PrincipalAttr)
			condition, err := set.Filter(t.Context(), &access)
			if err != nil {
				t.Fatalf("%s\n%v", description, err)
			}
			sql := condition.SQL(dialect)
			for i, param := range sql.Params {
				script += fmt.Sprintf("REPLACE INTO temp.sqlite_parameters VALUES ('$%d', %s);\n", i+1, sqlLiteral(string(param)))
			}
			script += "SELECT 'rows' || coalesce(group_concat(' ' || n, ''), '') FROM t WHERE " + sql.Where + ";\n"

			want, count := "rows", 0
			for n, r := range table {
				access.ResourceAttr = []byte(r.attr)
				if Normalize(&access) != nil {
					t.Fatal(r.attr)
				}
				if decision, err := set.Decide(t.Context(), &access, false); err != nil {
					t.Fatal(err)
				} else if decision.Effect == abi.EffectAllow {
					want, count = fmt.Sprint(want, " ", n), count+1
				}
			}
			if count > 0 && count < len(table) {
				partial++
			}
			wants, cases = append(wants, want), append(cases, fmt.Sprint(description, "\n", sql))
		}
	}

	run := exec.Command(sqlite, "-bail", ":memory:")
	run.Stdin = strings.NewReader(script)
	output, err := run.CombinedOutput()
	gots := strings.Split(strings.TrimSpace(strings.ReplaceAll(string(output), "\r", "")), "\n")
	if err != nil || len(gots) != len(wants) {
		t.Fatalf("%v\n%s", err, output)
	}
	for i, want := range wants {
		if gots[i] != want {
			t.Errorf("%s\nthe filter selects %s\nchecks allow       %s", cases[i], gots[i], want)
		}
	}
	if partial < len(wants)/3 {
		t.Errorf("only %d of %d filters select some rows and not others", partial, len(wants))
	}
}

func TestConditionsMeanWhatCELSays(t *testing.T) {
	env, err := cel.NewEnv(cel.Variable("P", cel.DynType), cel.Variable("R", cel.DynType))
	if err != nil {
		t.Fatal(err)
	}
	d := draw{rand.New(rand.NewPCG(5, 0))}
	expressions := []string{
		"P.attr.limit > 2.0 ? R.attr.open : R.attr.price == 1.0", "(R.attr.price > 1.0) == R.attr.open", "7 / 2 == 3 && -7 % 2 == -1",
		`R.attr.owner + "!" == "u1!"`, `R.attr.owner + P.id != "u1u1"`, `!R.attr.owner.matches("^u[0-9]$")`, `R.attr["owner"].size() == 2`,
		`!("limit" in P.attr)`, `P.attr.friends[0] == R.attr.owner`, `R.attr.owner > P.attr.limit`, `-R.attr.price * 2.0 < -9.5`,
		`P.attr.friends.all(f, ["u3", R.attr.owner].exists(g, g == f))`, `timestamp("2030-01-01T00:00:00Z") + duration("1h") > timestamp("2030-01-01T00:30:00Z")`,
	}
	for range 60 {
		expressions = append(expressions, d.cel(d.IntN(4)))
	}
	var yaml string
	for k, expression := range expressions {
		yaml += resourcePolicy(fmt.Sprint(k), yamlRule("allow", fmt.Sprintf(`{"expr":%q}`, expression)))
	}
	set := mustCompile(t, named("p.yaml", yaml))

	for k, expression := range expressions {
		checked, issues := env.Compile(expression)
		if issues.Err() != nil {
			t.Fatal(issues.Err())
		}
		program, _ := env.Program(checked)
		for _, access := range principals {
			for _, r := range rows() {
				access.Kind, access.Action, access.ResourceAttr = fmt.Sprint(k), "read", []byte(r.attr)
				var input map[string]any
				if err := errors.Join(Normalize(&access), json.Unmarshal(appendInput(nil, &access), &input)); err != nil {
					t.Fatal(err)
				}
				value, _, err := program.Eval(map[string]any{"P": input["principal"], "R": input["resource"]})
				decision, checkErr := set.Decide(t.Context(), &access, false)
				if want := err == nil && value.Value() == true; checkErr != nil || want != (decision.Effect == abi.EffectAllow) {
					t.Fatalf("%s\nfor %v\nCEL gives %v; the check gives %v, %v", expression, input, value, decision, checkErr)
				}
			}
		}
	}
}

func TestWhatNoFilterCanExpress(t *testing.T) {
	bodies := []string{
		`startswith(input.resource.attr.title, "A")`,
		`input.resource.attr.a == input.resource.attr.b`,
		`input.resource.attr.owner.id == "u1"`,
		`"u1" in input.resource.attr.readers`,
		`input.resource.attr.price + 1 > 5`,
		`input.resource.attr[_] == "x"`,
		`is_string(input.resource.attr.title)`,
		`input.resource.attr.or == 1`,
		`count(input.resource.attr) > 0`,
		`every tag in input.resource.attr.tags { tag != "x" }`,
		`tier == "gold"`,
		`clash`,
	}
	source := "package gatekeeper\nallow := true\n"
	for k, body := range bodies {
		source += fmt.Sprintf("deny if { input.resource.kind == \"%d\"; %s }\n", k, body)
	}
	source += `tier := "gold" if input.resource.attr.price > 5 else := "tin"
		clash := true if input.resource.attr.price > 5
		clash := false if input.resource.attr.open`
	set := mustCompile(t, named("p.rego", source))
	for k, body := range bodies {
		condition, err := set.Filter(t.Context(), &abi.Access{Kind: fmt.Sprint(k), Action: "read"})
		if !errors.Is(err, policies.ErrNoFilter) || !condition.Equal(filter.Nothing) || !strings.HasPrefix(err.Error(), fmt.Sprintf("p.rego:%d:", k+3)) {
			t.Errorf("%s: got %v, %v", body, condition, err)
		}
	}
	if got := filterJSON(t, set, abi.Access{Kind: "other", Action: "read"}); got != "{}" {
		t.Errorf("a kind that those rules do not concern got %s", got)
	}
}
