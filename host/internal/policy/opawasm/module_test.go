package opawasm

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/bundle"
	"github.com/open-policy-agent/opa/v1/compile"
	"github.com/open-policy-agent/opa/v1/rego"
	"github.com/open-policy-agent/opa/v1/storage/inmem"

	"github.com/berth/berth/host/internal/sandbox"
)

const data = `{"teams":{"fiction":["e1","e2"]},"limit":9007199254740993}`

// parse allows the builtins that Rego 1 has dropped.
func parse(source string) *ast.Module {
	return ast.MustParseModuleWithOpts(source, ast.ParserOptions{RegoVersion: ast.RegoV0, Capabilities: ast.CapabilitiesForThisVersion(), FutureKeywords: []string{"if", "in", "every", "contains"}})
}

// build compiles as `opa build -t wasm` does.
func build(t testing.TB, source string, entrypoints ...string) []byte {
	t.Helper()
	compiler := compile.New().WithTarget(compile.TargetWasm).WithEntrypoints(slices.Clone(entrypoints)...).
		WithBundle(&bundle.Bundle{Modules: []bundle.ModuleFile{{URL: "p.rego", Path: "p.rego", Parsed: parse(source)}}})
	if err := compiler.Build(t.Context()); err != nil {
		t.Fatal(err)
	}
	return compiler.Bundle().WasmModules[0].Raw
}

func loadWasm(t testing.TB, wasm []byte, data string) *Module {
	t.Helper()
	m, err := Load(t.Context(), sandbox.New(sandbox.Options{}), Spec{Wasm: func() ([]byte, error) { return wasm, nil }, Data: []byte(data)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(m.Pool().Close)
	return m
}

func load(t testing.TB, source string, entrypoints ...string) *Module {
	t.Helper()
	return loadWasm(t, build(t, source, entrypoints...), data)
}

func TestAgreesWithTheInterpreter(t *testing.T) {
	expressions := []string{
		// These are compiled into the module.
		`input.a`, `input.a == input.b`, `input.a < input.b`, `input.a + input.b`, `input.a in data.teams.fiction`,
		`input.a >= data.limit`, `count(input.a)`, `concat("-", [input.a, input.b])`, `[x | some x in input.a]`,
		`regex.match("^e[0-9]+$", input.a)`, `glob.match("e*", [], input.a)`, `object.get(input, ["a", "k"], "none")`,
		`json.marshal(input.b)`, `split(input.a, "1")`,
		// These come from the host.
		`sprintf("%v/%v", [input.a, input.b])`, `crypto.sha256(input.a)`, `time.parse_rfc3339_ns(input.a)`,
		`sprintf("%v", [{input.b, 1}])`, `regex.replace(input.a, "e", "\u0000\u007f\"")`, `semver.compare(input.a, "1.2.0")`,
		`yaml.unmarshal(input.a)`, `units.parse_bytes(input.a)`, `strings.any_prefix_match(input.a, {"e", "x"})`,
		`io.jwt.decode(io.jwt.encode_sign({"alg": "HS256"}, {"sub": input.a}, {"kty": "oct", "k": "c2VjcmV0"}))[1]`,
		`graph.reachable_paths({"e1": ["e2"], "e2": []}, {input.a}) == set()`,
		// A builtin that fails leaves the other rule to answer.
		`fallback`,
	}
	source := "package p\nfallback := 1 if time.parse_duration_ns(input.a) > 0 else := 2\n"
	var entrypoints []string
	for i, expression := range expressions {
		source += fmt.Sprintf("r%d := %s\n", i, expression)
		entrypoints = append(entrypoints, fmt.Sprint("p/r", i))
	}
	m := load(t, source, entrypoints...)

	values := []string{
		`"e1"`, `""`, `"é☃😀 \"q\" \\ \n"`, `"2024-02-29T12:00:00Z"`, `"1.10.0"`, `"5m"`, `0`, `-3`, `2.5`, `9007199254740993`, `9007199254740992`,
		`true`, `null`, `[1,"x"]`, `{"k":{"n":[]}}`,
	}
	for i, expression := range expressions {
		query, err := rego.New(rego.Module("p.rego", source), rego.Query(fmt.Sprint("data.p.r", i)),
			rego.Store(inmem.NewFromReader(strings.NewReader(data)))).PrepareForEval(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		for j, a := range values {
			for _, b := range []string{a, values[(j+1)%len(values)]} {
				input := fmt.Sprintf(`{"a":%s,"b":%s}`, a, b)
				parsed, _ := ast.ValueFromReader(strings.NewReader(input))
				results, err := query.Eval(t.Context(), rego.EvalParsedInput(parsed))
				if err != nil {
					t.Fatal(err)
				}
				got, err := m.Eval(t.Context(), nil, entrypoints[i], []byte(input))
				agree := err == nil && (got == nil) == (len(results) == 0)
				if agree && got != nil {
					value, _ := ast.ValueFromReader(bytes.NewReader(got))
					agree = ast.Compare(value, ast.MustInterfaceToValue(results[0].Expressions[0].Value)) == 0
				}
				if !agree {
					t.Errorf("%s for %s: got %s, %v; the interpreter gives %v", expression, input, got, err, results)
				}
			}
		}
	}
}

func TestEachEvaluationHasOneTime(t *testing.T) {
	m := load(t, "package p\nnow := time.now_ns() if time.now_ns() == time.now_ns()", "p/now")
	for range 2 {
		before := fmt.Sprint(time.Now().UnixNano())
		if got, err := m.Eval(t.Context(), nil, "p/now", []byte("{}")); err != nil || string(got) < before {
			t.Errorf("got %s, %v; the evaluation began at %s", got, err, before)
		}
	}
}

func TestMemoryStaysFlat(t *testing.T) {
	m := load(t, `package p
		size := sprintf("%d", [count(input.items)])`, "p/size")
	large := fmt.Appendf(nil, `{"items":[1,2,3],"padding":%q}`, strings.Repeat("x", 128<<10))
	run := func(times int) int64 {
		for range times {
			if got, err := m.Eval(t.Context(), nil, "p/size", large); err != nil || string(got) != `"3"` {
				t.Fatalf("got %s, %v", got, err)
			}
		}
		return m.Pool().Stats().Memory
	}
	// A leak of 64 bytes an evaluation would show as another page.
	if early, late := run(10), run(1500); late != early || m.Pool().Stats().Started != 1 {
		t.Errorf("memory went from %d to %d", early, late)
	}
}
