package jsonscan

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"unicode/utf8"
)

var samples = []string{
	``, ` `, `{}`, ` [ ] `, `null`, `nul`, `truex`, `-`, `-0`, `01`, `1.`, `.5`, `1e`, `-1.5E+10`, `9007199254740993`,
	`"a\u00e9\ud83d\ude00\ud800x\udc00\/\b"`, `"\x"`, `"\u12g4"`, `"\`, "\"\t\"", "\"\xff\"", "\"\xed\xa0\x80\"", `"long plain text, then é and \" too"`,
	`{"a":1,}`, `{,}`, `{"a"}`, `{"a":1 "b":2}`, `{"a":[1,{"b":null}],"\u0063":"d"} `, `{"a":1}}`, `{"a":1]`, `[1,]`, `[,1]`, `[1 , "a",[]]`, `[1] 2`,
	`[{"":1,"12345678":2,"123456789012345": 3,"1234567890123456":4,"a\":":5,"é" :6,"padding":"................"}]`,
}

func FuzzAgreesWithEncodingJSON(f *testing.F) {
	for _, sample := range samples {
		f.Add([]byte(sample))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		if bytes.Count(text, []byte("["))+bytes.Count(text, []byte("{")) > MaxDepth {
			t.Skip()
		}
		valid := json.Valid(text) && utf8.Valid(text)
		if Valid(text) != valid || (Check(text) == nil) != valid {
			t.Fatalf("Valid(%q) = %t", text, !valid)
		}
		trimmed := Value(bytes.TrimSpace(text))
		checkObject(t, text, valid && trimmed.IsObject())
		checkArray(t, text, valid && trimmed[0] == '[')
		var want string
		if valid && trimmed.IsString() && json.Unmarshal(text, &want) == nil && string(trimmed.Text()) != want {
			t.Fatalf("Text(%q) = %q, want %q", text, trimmed.Text(), want)
		}
		quoted := AppendString(nil, text)
		if err := json.Unmarshal(quoted, &want); err != nil || !Valid(quoted) || want != string([]rune(string(text))) {
			t.Fatalf("AppendString(%q) = %q: %v", text, quoted, err)
		}
	})
}

func checkObject(t *testing.T, text []byte, valid bool) {
	got, want := map[string]string{}, map[string]json.RawMessage{}
	members := Object(text)
	for members.Next() {
		got[string(members.Name())] = string(members.Value())
	}
	if (members.Err() == nil) != valid {
		t.Fatalf("Object(%q): %v", text, members.Err())
	}
	if !valid {
		return
	}
	if err := json.Unmarshal(text, &want); err != nil || len(got) != len(want) {
		t.Fatalf("Object(%q) = %q: %v", text, got, err)
	}
	for name, value := range want {
		if got[name] != string(value) {
			t.Fatalf("Object(%q)[%q] = %q", text, name, got[name])
		}
	}
}

func checkArray(t *testing.T, text []byte, valid bool) {
	var want []json.RawMessage
	_ = json.Unmarshal(text, &want)
	elements, count := Array(text), 0
	for ; elements.Next(); count++ {
		if valid && !bytes.Equal(elements.Value(), want[count]) {
			t.Fatalf("Array(%q)[%d] = %q", text, count, elements.Value())
		}
	}
	if (elements.Err() == nil) != valid || (valid && count != len(want)) {
		t.Fatalf("Array(%q): %d elements, %v", text, count, elements.Err())
	}
}

func TestEveryByteAtEveryPlaceInAWord(t *testing.T) {
	for place := 1; place <= 17; place++ {
		for c := range 256 {
			text := []byte(`"` + strings.Repeat("a", 20) + `"`)
			text[place] = byte(c)
			if want := json.Valid(text) && utf8.Valid(text); Valid(text) != want {
				t.Fatalf("Valid(%q) = %t", text, !want)
			}
		}
	}
}

func TestCheckNamesTheCause(t *testing.T) {
	nested := func(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }
	if !Valid([]byte(nested(MaxDepth))) {
		t.Error("the deepest allowed value was refused")
	}
	for text, want := range map[string]string{
		nested(MaxDepth + 1): "deeper than the limit of 512",
		`{"a":`:              "ends too soon",
		"\"caf\xe9\"":        "not UTF-8 at byte 4",
		`{"a" 1}`:            "invalid JSON at byte 5",
	} {
		if err := Check([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: got %v, want %q", text, err, want)
		}
	}
}

func TestValidNeverAllocates(t *testing.T) {
	for _, sample := range samples {
		text := []byte(sample)
		if n := testing.AllocsPerRun(10, func() { Valid(text) }); n != 0 {
			t.Errorf("%q: %v allocations", sample, n)
		}
	}
}
