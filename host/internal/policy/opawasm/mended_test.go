package opawasm

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/internal/regoenv"
)

// rulesFor makes a rule r0, r1 and so on from each condition on a.
func rulesFor(conditions ...string) (source string, entrypoints []string) {
	source = "package p\n"
	for i, condition := range conditions {
		source += fmt.Sprintf("r%d if { a := input.a; %s }\n", i, condition)
		entrypoints = append(entrypoints, fmt.Sprint("p/r", i))
	}
	return source, entrypoints
}

func token(key string) string {
	encode := base64.RawURLEncoding.EncodeToString
	signed := encode([]byte(`{"alg":"HS256"}`)) + "." + encode([]byte(`{}`))
	mac := hmac.New(sha256.New, []byte(key))
	mac.Write([]byte(signed))
	return `"` + signed + "." + encode(mac.Sum(nil)) + `"`
}

// Each of these holds in the interpreter, and does not in the module as OPA leaves it.
var mendedCases = [][2]string{
	{`glob.match("/admin/**", ["/"], a)`, `"/admin/a\nb"`},
	{`net.cidr_contains("10.0.0.0/8", a)`, `"::ffff:10.1.2.3"`},
	{`to_number(a) > 1000`, `"+2000"`},
	{`data.blocked[a]`, `42`},
	{`data.list[a] == "y"`, `"1"`},
	{`json.marshal(a) == "{\"a\":1,\"b\":2}"`, `{"b":2,"a":1}`},
	{`["x", "y"][a] == "y"`, `1.0`},
	{`{0.1, 7}[a]`, `1e-1`},
	{`[k | a[k]] == ["admin", "editor", "owner", "user"]`, `{"user":1,"owner":1,"editor":1,"admin":1}`},
	{`regex.match("(?<name>x)", a)`, `"x"`},
	{`format_int(a, 10) == "4294967296"`, `4294967296`},
	{`lower(hex.decode(a)) == "a\ufffd"`, `"41ff"`},
}

func TestWhatOPAsRuntimeGetsWrongIsMended(t *testing.T) {
	var conditions []string
	for _, c := range mendedCases {
		conditions = append(conditions, c[0])
	}
	source, entrypoints := rulesFor(conditions...)
	const data = `{"blocked":{"42":true},"list":["x","y"]}`
	wasm := build(t, source, entrypoints...)
	mended := loadWasm(t, wasm, data)

	// Without its names a module cannot be mended, but still loads.
	var log bytes.Buffer
	stripped, err := Load(t.Context(), sandbox.New(sandbox.Options{Logger: slog.New(slog.NewTextHandler(&log, nil))}), Spec{
		Data: []byte(data),
		Wasm: func() ([]byte, error) {
			return bytes.ReplaceAll(wasm, []byte("\x04name"), []byte("\x04gone")), nil
		},
	})
	if err != nil || !strings.Contains(log.String(), "will differ") {
		t.Fatalf("got %v, and the log has %q", err, &log)
	}
	defer stripped.Pool().Close()

	for i, c := range mendedCases {
		input := []byte(`{"a":` + c[1] + `}`)
		if got, err := mended.Eval(t.Context(), nil, entrypoints[i], input); string(got) != "true" {
			t.Errorf("%s for %s: got %q, %v", c[0], c[1], got, err)
		}
		if got, _ := stripped.Eval(t.Context(), nil, entrypoints[i], input); string(got) == "true" {
			t.Errorf("%s for %s needs no mending", c[0], c[1])
		}
	}
}

func TestTextCrossesIntact(t *testing.T) {
	const key = `hex.decode("ff00fe80")`
	cases := [][2]string{
		{`io.jwt.verify_hs256(a, ` + key + `)`, token("\xff\x00\xfe\x80")},
		{`io.jwt.verify_hs256(a, ` + key + `) == false`, token("\ufffd\x00\ufffd\ufffd")},
		{`io.jwt.verify_hs256(a, base64.decode("/wD+gA=="))`, token("\xff\x00\xfe\x80")},
		// An input is read as Go reads JSON.
		{`a == "\ufffdA"`, `"\ud800\u0041"`},
		{`a == "\ufffd\ufffdA😀"`, "\"\xff\xfeA\\ud83d\\ude00\""},
	}
	for _, c := range cases {
		source, entrypoints := rulesFor(c[0])
		if got, err := load(t, source, entrypoints...).Eval(t.Context(), nil, "p/r0", []byte(`{"a":`+c[1]+`}`)); string(got) != "true" {
			t.Errorf("%s for %s: got %q, %v", c[0], c[1], got, err)
		}
	}
}

func TestBuiltinsOnTheHostAreBounded(t *testing.T) {
	doubled := "v0 := [a]"
	for i := range 40 {
		doubled += fmt.Sprintf("; v%d := object.get({}, 0, [v%d, v%[2]d])", i+1, i)
	}
	source, entrypoints := rulesFor(
		`net.cidr_expand("10.0.0.0/8")`, `numbers.range(1, 1e9)`, `bits.lsh(1, 1e10)`, `1e20000 * 1e20000`, doubled+"; json.marshal(v40)",
		`regex.find_n("a*b|a", a, -1)`)
	wasm := build(t, source, entrypoints...)
	m, err := Load(t.Context(), sandbox.New(sandbox.Options{}), Spec{
		Wasm: func() ([]byte, error) { return wasm, nil }, Limits: sandbox.Limits{Deadline: 200 * time.Millisecond},
	})
	if err != nil {
		t.Fatal(err)
	}
	defer m.Pool().Close()
	for i, entrypoint := range entrypoints {
		_, err := m.Eval(t.Context(), nil, entrypoint, fmt.Appendf(nil, `{"a":%q}`, strings.Repeat("a", 1<<20)))
		failure, _ := errors.AsType[*sandbox.Error](err)
		if timedOut := failure != nil && failure.Cause == sandbox.TimedOut; !timedOut && (i == len(entrypoints)-1 || !errors.Is(err, regoenv.ErrLimit)) {
			t.Errorf("%s: got %v", entrypoint, err)
		}
	}
}

func TestAPrebuiltModuleWithAnUnboundedBuiltinIsRefused(t *testing.T) {
	source, entrypoints := rulesFor(`strings.render_template(a, {})`)
	wasm := build(t, source, entrypoints...)
	_, err := Load(t.Context(), sandbox.New(sandbox.Options{}), Spec{Wasm: func() ([]byte, error) { return wasm, nil }})
	if err == nil || !strings.Contains(err.Error(), "strings.render_template cannot be held to a limit") {
		t.Errorf("got %v", err)
	}
}

func BenchmarkBuiltins(b *testing.B) {
	conditions := []string{`a == "élan"`, `count(a) + 1 == 5`, `upper(a) == "ÉLAN"`, `regex.match("^\\pL{1,255}$", a)`, `glob.match("é*", [], a)`, `split(a, "l")[1] == "an"`, `sprintf("%s", [a]) == a`}
	source, entrypoints := rulesFor(conditions...)
	m := load(b, source, entrypoints...)
	for i, condition := range conditions {
		b.Run(condition, func(b *testing.B) {
			for result := make([]byte, 0, 8); b.Loop(); {
				if got, err := m.Eval(b.Context(), result, entrypoints[i], []byte(`{"a":"élan"}`)); string(got) != "true" {
					b.Fatal(got, err)
				}
			}
		})
	}
}
