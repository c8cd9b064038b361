package opawasm

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/types"
)

// JSON has no sets, no keys but strings and no bytes that are not UTF-8. So an
// operand is described in JSON, and these functions make it, two levels deep.
const operandMaker = `
leaf(x) := x.json
leaf(x) := hex.decode(x.hex)
flat(x) := leaf(x)
flat(x) := [leaf(m) | some m in l] if l := x.array
flat(x) := {leaf(m) | some m in l} if l := x.set
flat(x) := {leaf(p[0]): leaf(p[1]) | some p in l} if l := x.object
make(x) := leaf(x)
make(x) := [flat(m) | some m in l] if l := x.array
make(x) := {flat(m) | some m in l} if l := x.set
make(x) := {flat(p[0]): flat(p[1]) | some p in l} if l := x.object
`

var (
	awkwardNumbers = strings.Fields(`0 -0 0.0 1 1.0 1.00 1e0 10e-1 2 2.0 3 -1 -1.0 -2 8 10 16 42 42.0 63 64 100 1e2 1E+2 0.1 0.2 0.3 0.5 -0.5 1.5 15e-1 2.5 -2.5
		0.30000000000000004 1e-7 2147483647 2147483648 -2147483649 4294967297 1e10 10000000000 9007199254740992 9007199254740993
		9223372036854775807 9223372036854775808 -9223372036854775808 18446744073709551616 1e21 1e30 1000000000000000000000000000000 1e400 1e-400
		1.000000000000000000000 0.1000000000000000000000000001`)

	awkwardPieces = []string{
		"", "a", "b", "A", "ab", "0", "1", " ", "\t", "\n", "\r", "\x00", "\x1f", "\x7f", "/", ".", ",", "~0", "~1", `"`, `\`, "<", "&", "%",
		"é", "É", "e\u0301", "ß", "İ", "ı", "ǅ", "Σ", "K", "\u0085", "\u00a0", "\u2028", "\ufeff", "\ufffd", "\uffff", "☃", "😀", "𐐀", "Ꟁ", "\U0010ffff",
		"\xff", "\xc3", "\xe2\x98", "\xed\xa0\x80", "\xc0\x80",
	}

	// languages holds what the builtins with a name like the key read.
	languages = map[string][]string{
		"regex": {`^a`, `b$`, `(?i)k`, `(?<n>a)`, `(?P<n>a)(b)?`, `\pL+`, `^\pL{1,255}$`, `\p{Letter}`, `.`, `(?s).`, `a*`, `\b`, `[[:alpha:]]`, `\C`, `(`, `a{1001}`, `\x{FFFD}`, `\Qa.`, ``},
		"glob":  {`*`, `**`, `/admin/**`, `/admin/a` + "\nb", `a?b`, `?`, `[a-b]`, `[!a]`, `{a,b}*`, `{a,`, `\*`, `*.b`, `a.b`, `/`, `.`, `é`, `[é]`, `*/b`},
		"net":   {`10.0.0.0/8`, `10.1.2.3`, `::ffff:10.1.2.3`, `::ffff:10.0.0.0/104`, `10.1.2.3/32`, `0.0.0.0/0`, `::/0`, `::1`, `010.1.2.3`, `10.0.0.0/08`, `10.0.0.0/33`, `fe80::1%eth0`, `2001:DB8::/32`},
		"base6": {`YQ==`, `YQ`, `YQ=`, "YQ\n==", `YR==`, `/w==`, `_w==`, `-_-_`, `+/+/`, `====`, `YQ==YQ==`, ` YQ==`},
		"json.": {`{"b":2,"a":1}`, `[1,]`, `[1 2]`, `1.`, `01`, `1e`, ` 1 `, `1 2`, `"\ud800"`, `"\ud83d\ude00"`, `{"a":1,"a":2}`, `{1:2}`, `nul`, `a/b`, `/a`, `a/0`, `0`, `a`},
		"to_nu": {`+2000`, `2000`, `1e3`, `.5`, `5.`, `0x10`, `0x1p4`, `1_000`, ` 1`, `Inf`, `NaN`, `-`, `007`, `1e400`, `-0`, `1E-2`},
	}
)

// drawer draws awkward operands for one call. They often repeat each other's parts, or nothing would match.
type drawer struct {
	*rand.Rand
	language []string
	earlier  map[string][]string // by type
}

func pick[T any](d *drawer, from []T) T { return from[d.IntN(len(from))] }

func (d *drawer) text() string {
	if d.language != nil && d.IntN(4) > 0 {
		return pick(d, d.language)
	}
	var text string
	for range d.IntN(4) {
		text += pick(d, awkwardPieces[:[]int{7, len(awkwardPieces)}[d.IntN(2)]])
	}
	return text
}

var anyOf = []types.Type{types.S, types.S, types.N, types.N, types.B, types.Nl, types.NewArray(nil, types.A), types.SetOfAny, types.NewObject(nil, types.NewDynamicProperty(types.A, types.A))}

// operand describes a value that is mostly of the given type.
func (d *drawer) operand(wanted types.Type, depth int) string {
	if named, isNamed := wanted.(*types.NamedType); isNamed {
		wanted = named.Type
	}
	if choice, isChoice := wanted.(types.Any); isChoice && len(choice) > 0 {
		return d.operand(pick(d, choice), depth)
	} else if isChoice || wanted == nil || d.IntN(20) == 0 {
		wanted = pick(d, anyOf)
	}
	kind := fmt.Sprintf("%T", wanted)
	if kind != "types.String" && kind != "types.Number" {
		kind += fmt.Sprint(depth)
	}
	if earlier := d.earlier[kind]; earlier != nil && d.IntN(3) == 0 {
		return pick(d, earlier)
	}
	described := d.fresh(wanted, depth)
	d.earlier[kind] = append(d.earlier[kind], described)
	return described
}

func (d *drawer) fresh(wanted types.Type, depth int) string {
	list := func(kind string, item func() string) string {
		if depth == 2 {
			return `{"json":` + pick(d, []string{`[]`, `{}`, `[1,[2.0]]`, `{"b":2,"a":{"b":1}}`, `{"a":{"a":1.0}}`}) + `}`
		}
		var items []string
		for range pick(d, []int{0, 1, 2, 3, 3, 9 - 5*depth}) {
			items = append(items, item())
		}
		return fmt.Sprintf(`{%q:[%s]}`, kind, strings.Join(items, ","))
	}
	switch t := wanted.(type) {
	case types.String:
		text := d.text()
		if quoted, _ := json.Marshal(text); strings.ToValidUTF8(text, "") == text {
			return `{"json":` + string(quoted) + `}`
		}
		return fmt.Sprintf(`{"hex":"%x"}`, text)
	case types.Number:
		// With the text too, or the interpreter's cache of calls would take 1.0 for 1.
		return fmt.Sprintf(`{"json":%s,"text":"%[1]s"}`, pick(d, awkwardNumbers[:[]int{14, len(awkwardNumbers)}[d.IntN(2)]]))
	case types.Boolean:
		return fmt.Sprintf(`{"json":%t}`, d.IntN(2) == 0)
	case *types.Array:
		return list("array", func() string { return d.operand(t.Dynamic(), depth+1) })
	case *types.Set:
		return list("set", func() string { return d.operand(t.Of(), depth+1) })
	case *types.Object:
		keys := ast.NewSet()
		return list("object", func() string {
			for { // a key twice is an error in both engines
				key := d.operand(pick(d, []types.Type{types.S, types.S, types.S, types.N}), 2)
				described, _ := ast.ValueFromReader(strings.NewReader(key))
				value := cmp.Or(described.(ast.Object).Get(ast.StringTerm("json")), ast.NewTerm(described))
				if !keys.Contains(value) {
					keys.Add(value)
					return "[" + key + "," + d.operand(t.DynamicValue(), depth+1) + "]"
				}
			}
		})
	}
	return `{"json":null}`
}
