package policyset

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/ext"

	"github.com/berth/berth/abi"
)

var (
	seed   = flag.Uint64("seed", 1, "for the comparisons with cel-go and Cerbos")
	effort = flag.Int("effort", 1, "multiplies the cases of those comparisons")
)

// Values for the attributes a and b, as JSON, by what a function expects. An empty one is missing.
var (
	numbers = strings.Fields(`0 -0.0 1 1.0 1e0 2 3 -1 -7 2.5 0.1 0.2 0.3 0.30000000000000004 100 1E2 1e308 -1e308 5e-324 4294967296 9007199254740992`)
	texts   = []string{`""`, `"a"`, `"A"`, `"ab"`, `"b"`, `"a,b,,c"`, `","`, `" a\t"`, `"\u00a0a\u0085"`, `"é"`, `"É"`, `"e\u0301"`, `"😀"`, `"\uffff"`, `"İ"`,
		`"a\nb"`, `"a\u0000b"`, `"\u0000"`, `"\u007f"`, `"\\"`, `"\""`, `"<&>"`, `"1"`, `"+2000"`, `"1e3"`, `"0x10"`, `"NaN"`, `"-Inf"`, `" 1"`, `"true"`, `"YQ=="`,
		`"^a"`, `"(admin"`, `"(?i)é"`, `"(?<x>a)"`, `"a.b"`, `"^\\pL{1,255}$"`}
	times = []string{`"2020-01-01T00:00:00Z"`, `"2020-01-01T01:00:00+01:00"`, `"2024-02-29T23:59:59.123456789-05:00"`, `"9999-12-31T23:59:59Z"`,
		`"0001-01-01T00:00:00Z"`, `"2262-04-12T00:00:00Z"`, `"1677-01-01T00:00:00Z"`, `"2020-01-01"`, `"2023-02-29T00:00:00Z"`,
		`"1h"`, `"-90m"`, `"1.5s"`, `"2562047h"`, `"2562048h"`, `"1d"`, `"0"`, `"Asia/Kolkata"`, `"-08:00"`, `"UTC"`}
	lists = []string{`[]`, `[1]`, `[1.0,2]`, `[2,1,1]`, `["a"]`, `["b","a","a"]`, `["a",1]`, `[null]`, `[[1],[2,[3]]]`, `[true,false]`, `[{"a":1}]`,
		`{}`, `{"a":1}`, `{"a":1.0,"b":2}`, `{"b":2,"a":1}`, `{"1":true}`, `{"a":{"a":"a"}}`, `"a"`, `1`, `1.0`, `0`}
	addresses = []string{`"10.1.2.3"`, `"::ffff:10.1.2.3"`, `"11.0.0.1"`, `"010.1.2.3"`, `"::1"`, `"2001:db8::1"`, `"fe80::1%eth0"`,
		`"10.0.0.0/8"`, `"10.1.2.3/8"`, `"2001:db8::/32"`, `"::/0"`, `"10.0.0.0/33"`}
	paths  = []string{`""`, `"a"`, `"b"`, `"a.b"`, `"a.c"`, `"a.b.c"`, `"a.bc"`, `"a."`, `"a:b"`, `["a","b"]`, `["a",1]`}
	others = []string{``, `null`, `true`, `false`, `1`, `"a"`, `[]`, `{}`}
)

// celGroup holds conditions over $a and $b, one a line, with the values that suit them.
type celGroup struct {
	values     []string
	conditions string
}

// celFunctions has each operator, macro and function that cel-go has too.
var celFunctions = []celGroup{
	{others, `$a
		$a && $b
		$a || !$b
		$a ? $b : false
		($a ? 1 : 2) == 1
		($a == $b) == $a
		$a == $b
		$a != $b
		$a < $b
		$a >= true
		type($a) == type($b)
		type($a) == string || bool($b)
		dyn($a) in [$b, 1]`},
	{numbers, `$a == $b
		$a == 1
		$a < $b
		$a <= 1u
		$a > 0.1
		2 >= $a
		$a + $b == 0.3
		$a - $b < 0.1
		$a * $b > 1e308
		$a / $b > 1.0
		$a == $b / 3.0 * 3.0
		$a != $b / $b
		$a < $b * 1e308
		$a >= 0.0 / ($b - $b)
		-$a == $b
		int($a) / 2 == 1
		int($a) % int($b) == -1
		int($a) * 4294967296 > 0
		uint($a) - 1u < 5u
		string($a) == "1"
		$a in [1, 2, 100]
		$a in {1: "one", 2: "two"}
		[10, 20][$a] == 20
		[1, 2, 3].exists(x, x == $a)
		[1, 2, 3].all(x, x / 2 < $a)
		math.abs($a) == math.greatest($a, $b)
		math.least([$a, $b]) < math.sign($a)
		math.ceil($a) - math.floor($a) == math.round($b) + math.trunc($b)
		math.isNaN($a / $b) || math.isInf($a * $b) || !math.isFinite(math.sqrt($a))
		math.bitAnd(int($a), 1) == math.bitXor(math.bitOr(1, 2), math.bitShiftLeft(1, 1))
		math.bitNot(int($a)) < math.bitShiftRight(int($b), 1)
		size(lists.range(int($a) % 5)) == 2`},
	{texts, `$a == $b
		$a < $b
		$a >= "é"
		$a == "a\x00b"
		$a + $b == "ab"
		size($a) == 1
		$a.size() > size($b)
		$a.startsWith($b)
		$a.endsWith($b)
		$a.contains($b)
		$a.matches($b)
		matches($a, "^a.b$")
		$a.lowerAscii() == $b
		$a.upperAscii() == $b
		$a.trim() == "a"
		$a.split($b).size() == 1
		$a.split(",", 2)[1] == "b,,c"
		$a.split("").exists(c, c.trim() == $b)
		$a.charAt(1) == "b"
		$a.indexOf($b) == $a.lastIndexOf($b)
		$a.replace("a", $b) == $b
		$a.substring(1) == $b
		$a.reverse() == $a
		[$a, $b].join(",") < "a,b"
		"%s!".format([$a]) == "a!"
		strings.quote($a).size() == 3
		double($a) > 999.0
		int($a) == 2000
		size(bytes($a)) == size($a)
		string(base64.decode($a)) == "a" || base64.encode(bytes($a)) == $b
		json.encode($a).size() == 3
		regex.replace($a, $b, "x") == $a
		regex.extractAll($a, "[a-c]").size() > 1 || regex.extract($a, $b).hasValue()`},
	{times, `now() < timestamp($a)
		now() < timestamp("9999-12-31T23:59:59Z") && $a == $b
		timestamp($a) == timestamp($b)
		timestamp($a) <= timestamp($b)
		timestamp($a) + duration($b) > timestamp("2020-01-01T00:30:00Z")
		timestamp($a) - timestamp($b) > duration("0s")
		duration($a) + duration($b) < duration("1h")
		$a == timestamp($b)
		string(timestamp($a)) == $a
		int(timestamp($a)) > 0
		timestamp($a).getFullYear() == 2020 && timestamp($a).getMonth() == 0 && timestamp($a).getDate() == 1
		timestamp($a).getDayOfWeek() + timestamp($a).getDayOfMonth() + timestamp($a).getDayOfYear() == 3
		timestamp("2020-01-01T03:00:00Z").getHours($a) < 6
		timestamp($a).getMinutes("Asia/Kolkata") + timestamp($a).getSeconds() + timestamp($a).getMilliseconds() == 30
		duration($a).getHours() + duration($a).getMinutes() + duration($a).getSeconds() > 1`},
	{lists, `$a == $b
		$a == [1, 2] || $a == {"a": 1, "b": 2}
		$a in $b
		"a" in $a
		$a[$b] == 1
		$a[0] == 1
		$a.a.a == "a"
		size($a) == 1
		$a + $b == [1, 1]
		$a.exists(x, x == 1)
		$a.all(x, x > 0)
		$a.all(x, $b.exists(y, x == y))
		$a.exists(x, x.a == 1 || x + "!" == "a!")
		$a.exists(k, v, v == 2)
		$a.exists_one(x, x == "a")
		$a.filter(x, x in $b).size() == 1
		$a.map(x, [x]).exists(x, x[0] == $b)
		$a.transformList(i, v, v).size() == $b.transformMap(i, v, v).size()
		$a.transformMapEntry(k, v, {string(k): v}) == $b
		$a.?a.orValue(2) == 1 || [?$b[?"b"]] == [2]
		cel.bind(n, size($a), n + n == 2)
		$a.distinct().size() < $a.size()
		$a.flatten().size() == 3
		$a.sort() == $a.reverse() || $a.sortBy(x, x) == $b
		$a.slice(0, 1) == $b
		$a.first() == $b.last()
		sets.contains($a, $b)
		sets.equivalent($a, $b) != sets.intersects($a, $b)`},
	{addresses, `cidr($b).containsIP($a)
		cidr("10.0.0.0/8").containsCIDR($a)
		isIP($a) != isCIDR($b)
		ip($a).family() == 4 || ip($a).isLoopback()
		cidr($a).masked() == cidr($a) && cidr($a).prefixLength() == 8`},
}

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
	cases := celCases(celFunctions)
	for _, apiVersion := range []string{"dapr.io/v1alpha1", "api.cerbos.dev/v1"} {
		var policies []string
		for k, c := range cases {
			policies = append(policies, probe(apiVersion, k, c.condition))
		}
		set, isBerths := mustCompile(t, named("p.yaml", strings.Join(policies, "\n---\n"))), apiVersion == "dapr.io/v1alpha1"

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
			if decided == 0 {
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
