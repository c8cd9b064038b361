package regoenv

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/rego"
	"github.com/open-policy-agent/opa/v1/topdown"
	"github.com/open-policy-agent/opa/v1/types"
)

// proportional builtins take a few times the size of their operands at most, or do not run at all.
var proportional = strings.Fields(`
	eq assign equal neq lt lte gt gte internal.member_2 internal.member_3
	plus minus mul div rem abs round ceil floor sum max min count sort all any format_int to_number rand.intn
	bits.and bits.or bits.xor bits.negate bits.rsh
	is_array is_boolean is_null is_number is_object is_set is_string type_name
	cast_array cast_boolean cast_null cast_object cast_string
	and or set_diff union intersection array.concat array.flatten array.reverse array.slice
	object.get object.keys object.union object.union_n
	contains startswith endswith lower upper substring trim_prefix trim_suffix trim_space glob.quote_meta internal.template_string
	strings.any_prefix_match strings.any_suffix_match strings.count strings.reverse
	base64.decode base64.encode base64.is_valid base64url.decode base64url.encode base64url.encode_no_pad hex.decode hex.encode
	json.is_valid json.marshal urlquery.decode urlquery.encode uri.is_valid uri.parse uuid.parse uuid.rfc4122
	crypto.hmac.equal crypto.hmac.md5 crypto.hmac.sha1 crypto.hmac.sha256 crypto.hmac.sha512 crypto.md5 crypto.sha1 crypto.sha256
	io.jwt.verify_hs256 io.jwt.verify_hs384 io.jwt.verify_hs512 providers.aws.sign_req
	net.cidr_contains net.cidr_intersects net.cidr_is_valid net.cidr_overlap
	time.add_date time.clock time.date time.diff time.format time.now_ns time.parse_ns time.parse_rfc3339_ns time.weekday
	opa.runtime print internal.print internal.test_case trace rego.metadata.chain rego.metadata.rule`)

func TestEveryBuiltinHasABound(t *testing.T) {
	for _, builtin := range ast.DefaultBuiltins {
		classes := 0
		for _, in := range []bool{estimates[builtin.Name] != nil, slices.Contains(proportional, builtin.Name), Check(builtin.Name) != nil} {
			if in {
				classes++
			}
		}
		if classes != 1 {
			t.Errorf("%s is in %d classes; read its source, and estimate it, list it as proportional or refuse it", builtin.Name, classes)
		}
	}
	for name := range estimates {
		if ast.BuiltinMap[name] == nil {
			t.Errorf("there is no builtin %s", name)
		}
	}
}

func TestEstimatesTakeAnyOperands(t *testing.T) {
	values := ast.MustParseTerm(`[null, 3, "", "{a,[\\", "(-", ["a", 1], {"a": ["a"], 1: 2}, {[1]}]`).Value.(*ast.Array)
	for name, estimate := range estimates {
		operands := make([]*ast.Term, ast.BuiltinMap[name].Decl.Arity())
		for combination := range 1 << (3 * len(operands)) {
			for i := range operands {
				operands[i] = values.Elem(combination >> (3 * i) & 7)
			}
			if err := (&Budget{Context: t.Context()}).admit(operands, estimate); err != nil {
				t.Fatalf("%s%v: %v", name, operands, err)
			}
		}
	}
}

const helpers = `package p
times(s, n) := replace(sprintf("%*s", [n, ""]), " ", s)
clique(n) := {sprintf("n%d", [i]): [sprintf("n%d", [j]) | some j in numbers.range(1, n)] | some i in numbers.range(1, n)}
ladder(n) := {i: [i + 1, i + 1] | some i in numbers.range(1, n)}
twice(x) := [x, x]
untyped(x) := x
keyed(x) := {x: 1}
laughs := concat("\n", array.concat(["a0: &a0 [x, x]"], [sprintf("a%d: &a%d [*a%d, *a%d]", [i, i, i - 1, i - 1]) | some i in numbers.range(1, 40)]))
fragments := concat(" ", [sprintf("fragment f%d on Query { ...f%d ...f%d }", [i, i + 1, i + 1]) | some i in numbers.range(1, 40)])
`

func interpret(ctx context.Context, body string) (defined bool, err error) {
	query, err := rego.New(rego.Module("p.rego", helpers+"r if { "+body+" }"), rego.Query("data.p.r")).PrepareForEval(ctx)
	if err != nil {
		return false, err
	}
	err = Interpret(ctx, nil, func(ctx context.Context, limits topdown.QueryTracer) error {
		results, err := query.Eval(ctx, rego.EvalQueryTracer(limits))
		defined = len(results) > 0
		return err
	})
	return defined, err
}

func TestWhatWouldTakeTooMuchIsRefused(t *testing.T) {
	doubled := "v0 := 1"
	for i := range 60 {
		doubled += fmt.Sprintf("; v%d := untyped([v%d, v%[2]d])", i+1, i)
	}
	for _, body := range []string{
		`net.cidr_expand("::/0")`, `numbers.range(1, 1e8)`, `numbers.range_step(1e30, 1e40, 7)`, `bits.lsh(1, 4000000000)`,
		`product([1e20000, 1e20000]) + 1`, `round(to_number(concat("", ["0.", times("1", 99999)])))`, `product([1e999 | some _ in numbers.range(1, 999)])`, `units.parse("1e999999")`,
		`times(times("a", 100000), 100000)`, `concat(times("a", 100000), split(times("a", 10000), ""))`,
		`split(times(",,,,", 1000000), ",")`, `strings.replace_n({"": times("b", 100000)}, times("a", 100000))`,
		`sprintf(times("%999999[1]d", 1000), [1])`, `sprintf(times("%[1]s", 10000), [times("a", 100000)])`,
		`indexof(times("a", 1000000), concat("", [times("a", 100000), "b"]))`, `trim(times("é", 500000), concat("", [times("è", 500000), "é"]))`,
		`regex.match(times("a{1000}", 1000), "")`, `regex.is_valid(times("\\pL", 100000))`, `regex.replace(times("a", 100000), "", times("b", 100000))`,
		`regex.template_match(times("<a{1000}>", 1000), "", "<", ">")`, `regex.globs_match(times("a*b*", 40), concat("", [times("b*a*", 40), "c"]))`,
		`glob.match("*a*a*a*a*a*a*a*a*b?", ["/"], times("a", 200))`, `glob.match(concat("", [times("{a,a}", 50), "b?"]), null, times("a", 52))`,
		`graph.reachable_paths(clique(14), ["n1"])`, `graph.reachable(ladder(60), [1])`,
		`object.filter({}, [x | some i in numbers.range(1, 10000); x := to_number(sprintf("0.%d1", [i]))])`,
		`json.patch({"a": [1]}, [{"op": "copy", "from": "/a", "path": "/a/0"} | some _ in numbers.range(1, 60)])`,
		`json.filter({}, [times("/a", 1000000)])`, `json.unmarshal(concat("", ["[", times("0,", 1000000), "0]"]))`,
		`json.unmarshal(concat("", [times("[", 2000), times("]", 2000)]))`,
		`json.marshal_with_options(numbers.range(1, 500), {"indent": times(" ", 1000000)})`, `yaml.unmarshal(laughs)`,
		`graphql.parse(concat(" ", ["{ ...f1 }", fragments]), "type Query { a: Int }")`,
		`io.jwt.encode_sign({"alg": "RS256"}, {}, {"kty": "RSA", "n": times("_", 100000)})`,
		"json.marshal(" + strings.Repeat("keyed(", 40) + `"a"` + strings.Repeat(")", 41),
		`count(net.cidr_expand("::/0")) with count as 1`,

		// No one call is too much here.
		doubled + "; v60 == v60", strings.Repeat("twice(", 60) + "1" + strings.Repeat(")", 60),
		`s := times("a", 1000000); [upper(s) | some _ in numbers.range(1, 500)]`,
		`n := numbers.range(1, 1000); [[` + strings.Repeat("i, j, ", 200) + `1] | some i in n; some j in n]`,
	} {
		if _, err := interpret(t.Context(), body); !errors.Is(err, ErrLimit) {
			t.Errorf("%.100s: got %v", body, err)
		}
	}
}

func TestLargeButOrdinaryWorkIsDone(t *testing.T) {
	for _, body := range []string{
		`count(net.cidr_expand("10.0.0.0/16")) == 65536`, `count(numbers.range(1, 50000)) == 50000`, `bits.lsh(1, 4096) > 1e1000`,
		`count(regex.split("\\s+", times("word ", 20000))) == 20001`, `count(regex.find_n("\\b|é", times("é a", 2000), -1)) > 2000`,
		`regex.match("^[a-z ]{1,100}(secret|x)?.*$", times("word ", 20000))`, `regex.match("^\\pL{1,255}$", times("é", 255))`,
		`glob.match("/api/*/users/*/files/**/*.{png,jpg,gif}", ["/"], concat("", ["/api/v1/users/7/files", times("/dir", 1000), "/a.b.png"]))`,
		`glob.match("*a*a*a*a*a*a*a*b", null, concat("", [times("a", 10000), "b"]))`,
		`count(graph.reachable_paths(clique(6), ["n1"])) > 100`, `count(graph.reachable(clique(60), ["n1"])) == 60`,
		`yaml.unmarshal(concat("", ["a: &a [1]\nb:", times("\n- *a", 2000)])).b[1999] == [1]`,
		`count(json.unmarshal(concat("", ["[", times("{\"a\":1},", 20000), "0]"]))) == 20001`,
		`n := numbers.range(1, 20000); count([i | some i in n; count(n) > i]) == 19999`,
	} {
		if defined, err := interpret(t.Context(), body); !defined || err != nil {
			t.Errorf("%.100s: got %t, %v", body, defined, err)
		}
	}
}

func TestALongEvaluationEndsWithItsContext(t *testing.T) {
	for _, body := range []string{
		`regex.find_n("a*b|a", times("a", 1000000), -1)`, `regex.match("(a?){1000}b", times("aaaa", 1000000))`,
		`n := numbers.range(1, 10000); some a in n; some b in n; some c in n; a + b + c < 0`,
	} {
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		if _, err := interpret(ctx, body); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("%.100s: got %v", body, err)
		}
		cancel()
	}
}

func init() {
	Register(Builtin{
		Name: "test.grow", Type: types.NewFunction(types.Args(types.N), types.N),
		Cost: func(o []*ast.Term) Cost { return Cost{Bytes: magnitude(o[0])} },
		Run:  func(o []*ast.Term) (*ast.Term, error) { return o[0], nil },
	})
}

func TestARegisteredBuiltinIsBoundedToo(t *testing.T) {
	if defined, err := interpret(t.Context(), "test.grow(5) == 5"); !defined {
		t.Error(err)
	}
	if _, err := interpret(t.Context(), "test.grow(1e9)"); !errors.Is(err, ErrTooLarge) {
		t.Errorf("got %v", err)
	}
}
