package opawasm

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/rego"
	"github.com/open-policy-agent/opa/v1/storage/inmem"
	"github.com/open-policy-agent/opa/v1/topdown"
	"github.com/open-policy-agent/opa/v1/types"

	"github.com/berth/berth/host/internal/policy/opawasm/mend"
	"github.com/berth/berth/internal/regoenv"
)

var (
	rounds = flag.Int("rounds", 100, "how many calls of each builtin and operator to compare")
	seed   = flag.Uint64("seed", 1, "where their operands start")
)

// subject is Rego that sets x from the operands a, b, c and d.
type subject struct {
	body     string
	operands []types.Type
}

// operators are what the compiler writes itself, and what it does with a builtin's result.
//
// Where a key is found under an equal number, the engines may keep either
// spelling. So a set's member is compared with ==, and object.filter by its values.
var operators = map[string][]types.Type{
	`not is_set(a); x := a[b]`:                           {types.A, types.A},
	`x := a[b] == b`:                                     {types.SetOfAny, types.A},
	`x := [10, 11, 12][a]`:                               {types.N},
	`x := [k | a[k]]`:                                    {types.A},
	`x := [[k, v] | some k, v in a]`:                     {types.A},
	`x := [[v, w] | some v in a; some w in v]`:           {types.A},
	`x := [[v, w] | some v in a; some w in a]`:           {types.SetOfAny},
	`x := {k: [w | some w in v] | some k, v in a}`:       {types.A},
	`a = b; x := 1`:                                      {types.A, types.A},
	`[b, x] = array.slice(a, 0, 2)`:                      {types.NewArray(nil, types.N), types.N},
	`y := {a: b}; {"a": x} = y`:                          {types.S, types.A},
	`x := count({a, b, c})`:                              {types.N, types.N, types.N},
	`x := {a: 1}[b]`:                                     {types.N, types.N},
	`x := {[a]}[[b]] == [a]`:                             {types.A, types.A},
	`every v in a { v != b }; x := 1`:                    {types.A, types.A},
	`not a[b]; x := 1`:                                   {types.A, types.A},
	`x := data.blocked[a]`:                               {types.N},
	`x := data.list[a]`:                                  {types.A},
	`x := data.nested[a][b]`:                             {types.NewAny(types.N, types.S), types.NewAny(types.N, types.S)},
	`x := [v | v := data.nested[_][a]]`:                  {types.NewAny(types.N, types.S)},
	`y := data.blocked; x := [v | v := y[a]]`:            {types.N},
	`x := [1 | data.blocked[a]] with data.blocked as b`:  {types.N, anyOf[len(anyOf)-1]},
	`x := object.get(data.blocked, a, "none")`:           {types.N},
	`x := [k | data.blocked[k]]`:                         {},
	`x := [10, 11, 12][to_number(a)]`:                    {types.S},
	`x := [to_number(a) < b, to_number(a) in {b}]`:       {types.S, types.N},
	`abs(c) < 1e308; x := count({a + b, c})`:             {types.N, types.N, types.N},
	`x := union({a})[b] == b`:                            {types.SetOfAny, types.A},
	`y := object.union_n([a]); x := [y[k] | a[k]]`:       {anyOf[len(anyOf)-1]},
	`y := cast_set(a); x := [(y[v] == v) | some v in a]`: {types.NewArray(nil, types.A)},
	`x := [[p, v] | walk(a, [p, v])]`:                    {types.A},
	`x := $"{a} and {b}"`:                                {types.A, types.A},
	`x := [hex.encode(a), crypto.hmac.sha256(a, b)]`:     {types.S, types.S},
}

const operatorData = `{"blocked":{"42":1,"1":2,"1.0":3,"-1":4,"1e0":5,"b":6,"a":7},"list":[1,2,3],"nested":{"0":[7,8],"1":{"1":9,"a":10},"a":{"0":11}}}`

func subjects() map[string]subject {
	all := map[string]subject{}
	for body, operands := range operators {
		all[body] = subject{body, operands}
	}
	for _, native := range mend.Natives {
		builtin := ast.BuiltinMap[native.Builtin]
		if builtin.Relation || builtin == ast.InternalTemplateString {
			continue // among the operators
		}
		operands := builtin.Decl.FuncArgs().Args
		all[builtin.Name] = subject{fmt.Sprintf("x := %s(%s)", builtin.Name, "a, b, c, d"[:3*len(operands)-2]), operands}
	}
	all["object.filter"] = subject{"x := [v | some v in object.filter(a, b)]", all["object.filter"].operands}
	return all
}

// engines holds one policy twice.
type engines struct {
	*Module
	compiler *ast.Compiler
	data     string
	strict   bool
}

func bothEngines(t *testing.T, source, data string, entrypoints ...string) engines {
	compiler := ast.NewCompiler()
	if compiler.Compile(map[string]*ast.Module{"p.rego": parse(source)}); compiler.Failed() {
		t.Fatal(compiler.Errors)
	}
	return engines{loadWasm(t, build(t, source, entrypoints...), data), compiler, data, slices.Contains(entrypoints, "p/"+regoenv.StrictRule)}
}

// comparer returns a function that evaluates a rule, whose value is in hex, in both.
func (e engines) comparer(t *testing.T, rule string) func(input string) (got, want string) {
	query, err := rego.New(rego.Compiler(e.compiler), rego.Query("data.p."+rule), rego.Store(inmem.NewFromReader(strings.NewReader(e.data)))).PrepareForEval(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	outcome := func(value string, err error) string {
		switch text, _ := hex.DecodeString(value); {
		case errors.Is(err, regoenv.ErrLimit):
			return "over a limit"
		case err != nil:
			return "an error"
		case value == "":
			return "undefined"
		default:
			return string(text)
		}
	}
	return func(input string) (got, want string) {
		var value string
		result, err := e.Eval(t.Context(), nil, "p/"+rule, []byte(input))
		_ = json.Unmarshal(result, &value)
		got, value = outcome(value, err), ""

		parsed, err := ast.ValueFromReader(strings.NewReader(input))
		if err != nil {
			t.Fatal(input, err)
		}
		err = regoenv.Interpret(t.Context(), func(*ast.Location) bool { return e.strict }, func(ctx context.Context, _ topdown.QueryTracer) error {
			results, err := query.Eval(ctx, rego.EvalParsedInput(parsed))
			if len(results) > 0 {
				value = results[0].Expressions[0].Value.(string)
			}
			return err
		})
		return got, outcome(value, err)
	}
}

// TestBothEnginesAgree compares how the results are written, so 1 is not 1.0, and order counts.
func TestBothEnginesAgree(t *testing.T) {
	all := subjects()
	names := slices.Sorted(maps.Keys(all))
	source := "package p\n" + regoenv.StrictRule + " := true\n" + operandMaker
	var entrypoints []string
	for i, name := range names {
		source += fmt.Sprintf("r%d := hex.encode(sprintf(\"%%v\", [[x]])) if {\n", i)
		for j := range all[name].operands {
			source += fmt.Sprintf("%c := make(input[%d])\n", 'a'+j, j)
		}
		source += all[name].body + "\n}\n"
		entrypoints = append(entrypoints, fmt.Sprint("p/r", i))
	}

	for mode, e := range []engines{
		bothEngines(t, source, operatorData, entrypoints...),
		bothEngines(t, source, operatorData, append(entrypoints, "p/"+regoenv.StrictRule)...),
	} {
		for i, name := range names {
			compare, differences, defined := e.comparer(t, fmt.Sprint("r", i)), 0, 0
			d := &drawer{Rand: rand.New(rand.NewPCG(*seed, uint64(2*i+mode)))}
			for prefix, language := range languages {
				if strings.Contains(name, prefix) {
					d.language = language
				}
			}
			for round := 0; (round < *rounds || defined == 0 && round < 2000) && differences < 2; round++ {
				var operands []string
				d.earlier = map[string][]string{}
				for _, wanted := range all[name].operands {
					operands = append(operands, d.operand(wanted, 0))
				}
				input := "[" + strings.Join(operands, ",") + "]"
				got, want := compare(input)
				if strings.HasPrefix(want, "[") {
					defined++
				}
				if got != want {
					differences++
					t.Errorf("%s, strict %t, for %s:\n\twasm        %.300q\n\tinterpreter %.300q", name, e.strict, input, got, want)
				}
			}
			if defined == 0 {
				t.Errorf("%s never had a value, so nothing was compared", name)
			}
		}
	}
}

// An upgrade of OPA can bring a builtin, or move one into its runtime.
func TestEveryBuiltinInTheRuntimeIsClassified(t *testing.T) {
	rewritten := []string{"eq", "assign", "print", "rego.metadata.chain", "rego.metadata.rule", "internal.print", "internal.test_case"}
	aliases := map[string]string{"re_match": "regex.match", "net.cidr_overlap": "net.cidr_contains"}

	source, called := "package p\n", []string{}
	for _, builtin := range regoenv.Capabilities().Builtins {
		if !slices.Contains(rewritten, builtin.Name) {
			operands := slices.Repeat([]string{"input.a"}, builtin.Decl.Arity())
			source += fmt.Sprintf("r contains x if %s(%s)\n", builtin.Name, strings.Join(append(operands, "x"), ", "))
			called = append(called, builtin.Name)
		}
	}
	wasm := build(t, source, "p/r")
	m := loadWasm(t, wasm, "{}")
	inst, err := m.pool.Acquire(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer m.pool.Release(inst)
	g := guest{ctx: t.Context(), inst: inst}
	onHost := g.numbering("builtins")
	for _, name := range called {
		_, external := onHost[name]
		i := slices.IndexFunc(mend.Natives, func(n mend.Native) bool { return n.Builtin == name || n.Builtin == aliases[name] })
		if i < 0 && !external {
			t.Errorf("%s runs in OPA's runtime; compare its C with its Go, and add it to mend.Natives", name)
		} else if i >= 0 && !strings.Contains(string(wasm), string(rune(len(mend.Natives[i].Function)))+mend.Natives[i].Function) {
			t.Errorf("the runtime has no function %s for %s", mend.Natives[i].Function, name)
		}
	}
}
