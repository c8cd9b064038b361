package filter

import (
	"encoding/json"
	"strings"
	"testing"
)

var forms = []struct{ written, simplified, sql string }{
	{`{}`, `{}`, `1 = 1`},
	{`{"a":{"in":[]}}`, `{"or":[]}`, `1 = 0`},
	{`{"a":{"gt":1,"lte":9007199254740993}}`, `{"and":[{"a":{"gt":1}},{"a":{"lte":9007199254740993}}]}`, `("a" > $1 AND "a" <= $2)`},
	{`{"and":[{"a":{"ne":null}},{"a":{"in":["x",true]}}]}`, `{"a":{"in":["x",true]}}`, `"a" IN ($1, $2)`},
	{`{"or":[{"a":{"eq":1}},{"not":{"a":{"eq":1}}}]}`, `{}`, `1 = 1`},
	{`{"not":{"or":[{"a":{"ne":null}},{"or":[]}]}}`, `{"not":{"a":{"ne":null}}}`, `("a" IS NOT NULL) IS NOT TRUE`},
	{`{"a\" OR 1":{"eq":"' OR 1"}}`, `{"a\" OR 1":{"eq":"' OR 1"}}`, `"a"" OR 1" = $1`},
}

func TestForms(t *testing.T) {
	postgres, _ := DialectNamed("postgres")
	for _, form := range forms {
		e, err := Parse([]byte(form.written))
		if text, _ := json.Marshal(e); err != nil || string(text) != form.simplified || e.SQL(postgres).Where != form.sql {
			t.Errorf("%s: got %s, %s, %v", form.written, text, e.SQL(postgres).Where, err)
		}
	}
}

func TestParseRefusals(t *testing.T) {
	for _, text := range []string{
		``, `null`, `[]`, `{"a":1}`, `{"a":{}}`, `{"a":{"like":"x"}}`, `{"a":{"eq":null}}`, `{"a":{"eq":[]}}`, `{"or":{}}`, `{"":{"eq":1}}`,
		strings.Repeat(`{"not":`, 100) + `{}` + strings.Repeat(`}`, 100),
	} {
		if e, err := Parse([]byte(text)); err == nil {
			t.Errorf("%s was read as %v", text, e)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, form := range forms {
		f.Add([]byte(form.written))
	}
	standard, _ := DialectNamed("")
	f.Fuzz(func(t *testing.T, text []byte) {
		e, err := Parse(text)
		if err != nil {
			return
		}
		written, err := json.Marshal(e)
		if err != nil {
			t.Fatal(err)
		}
		if again, err := Parse(written); err != nil || again.SQL(standard).Where != e.SQL(standard).Where {
			t.Fatalf("%s reads back as %v, %v", written, again, err)
		}
	})
}
