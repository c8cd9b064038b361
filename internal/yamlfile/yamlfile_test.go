package yamlfile

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"
)

type pet struct {
	Position
	Name  string            `yaml:"name,required"`
	Size  string            `yaml:"size" oneof:"small large"`
	Legs  uint8             `yaml:"legs"`
	Tame  *bool             `yaml:"tame"`
	Nap   time.Duration     `yaml:"nap"`
	Tags  []string          `yaml:"tags"`
	Notes map[string]string `yaml:"notes"`
	Chip  *Node             `yaml:"chip,unapplied"`
	Owner struct {
		Phone string `yaml:"phone"`
	} `yaml:"owner"`
}

func read(text string) (pets []pet, problems Problems) {
	documents, problems := Parse("f", []byte(text))
	for _, document := range documents {
		var p pet
		problems.Add(document.Decode(&p))
		pets = append(pets, p)
	}
	return pets, problems
}

func TestFormsReadAlike(t *testing.T) {
	want := pet{Name: "1.10", Size: "large", Legs: 4, Tame: new(true), Nap: time.Hour, Tags: []string{"no", "😀"}}
	for name, text := range map[string]string{
		"plain":   "name: 1.10\nsize: large\nlegs: 4\ntame: true\nnap: 1h\ntags: [no, 😀]\nnotes:\n",
		"quoted":  "\ufeff---\r\n# empty\r\n---\r\nName: '1.10'\r\nsize: LARGE\r\nlegs: \"4\"\r\ntame: 'yes'\r\nnap: 1h\r\ntags: [no, 😀]\r\n---\r\n",
		"merged":  "<<: [{name: &n 1.10, legs: 2}, {name: x, size: large, tame: on}]\nname: *n\nlegs: 4\nnap: 1h\ntags: [no, 😀]\n",
		"as JSON": "{\n\t\"name\":1.10,\"size\":\"large\",\"legs\":4,\"tame\":true,\"nap\":\"1h\",\"tags\":[\"no\",\"\\ud83d\\ude00\"]}",
	} {
		pets, problems := read(text)
		if len(problems) > 0 || len(pets) != 1 {
			t.Fatalf("%s: %d documents: %v", name, len(pets), problems)
		}
		if pets[0].Position = (Position{}); !reflect.DeepEqual(pets[0], want) {
			t.Errorf("%s: got %+v", name, pets[0])
		}
	}
}

func TestProblemsNameLineAndCauseButNoValue(t *testing.T) {
	bomb := "a0: &a0 [x, x, x, x, x, x, x, x]\n"
	for i := 1; i < 12; i++ {
		bomb += fmt.Sprintf("a%d: &a%d [%s]\n", i, i, strings.Repeat(fmt.Sprintf("*a%d,", i-1), 8))
	}
	for text, want := range map[string]string{
		"naem: a":                                           `f:1: unknown field "naem"; did you mean "name"?` + "\nf:1: name is required",
		"name: a\nphone: hunter2":                           `f:2: unknown field "phone"; did you mean to indent it under "owner"?`,
		"name: a\nlegs: hunter2\nnap: 5":                    "f:2: legs must be a whole number, not negative\nf:3: nap must be a duration",
		"name: a\nlegs: 256":                                "f:2: legs must be a whole number",
		"name: a\nsize: hunter2":                            "f:2: size must be one of small, large",
		"name: a\ntags: hunter2":                            "f:2: tags must be a list",
		"name: a\ntags:\n-\n- b":                            "f:3: an entry of tags is empty",
		"name: a\nname: hunter2":                            `f:2: field "name" is already set on line 1`,
		"name: a\nNAME: hunter2":                            `f:2: field "NAME" is already set on line 1`,
		"{\"name\":\"a\",\n\"name\":\"b\"}":                 `f:2: field "name" is already set on line 1`,
		"legs: 1\nname: *hunter2":                           "f:2: an alias names no anchor",
		"legs: 1\nname: !hunter2":                           "f:2: YAML tags are not supported",
		"legs: 1\nname: &hunter2":                           "f:2: an anchor marks nothing",
		"{name: a,hunter2}":                                 "f:1: unknown field with no value",
		"owner:\n\tphone: hunter2":                          "f:2: the line is indented with a tab",
		"legs: 1\nname: a: hunter2":                         "f:2: not valid YAML",
		"legs:\u00a01\nname: a":                             "f:1: the line has a non-breaking space",
		"name: caf\xe9":                                     "f: line 1 is not UTF-8",
		"name: &a [*a]":                                     "f:1: values are nested deeper than the limit",
		strings.Repeat("[", 200) + strings.Repeat("]", 200): "f:1: values are nested deeper than the limit",
		strings.Repeat("#", MaxSize+1):                      "f: the file is over the limit",
		bomb:                                                "f:6: aliases expand past the limit",
	} {
		_, problems := read(text)
		if got := fmt.Sprint(problems.Strict()); !strings.HasPrefix(got, want) || strings.Contains(got, "hunter2") {
			t.Errorf("%.40q:\n got %s\nwant %s", text, got, want)
		}
	}
}

func TestSeverities(t *testing.T) {
	for text, want := range map[string][2]bool{"name: a\nchip: 1": {false, false}, "name: a\nother: 1": {false, true}, "legs: 1": {true, true}} {
		_, problems := read(text)
		if got := [2]bool{problems.Err() != nil, problems.Strict() != nil}; got != want || len(problems) != 1 {
			t.Errorf("%q: got %v from %v", text, got, problems)
		}
	}
}

func TestDecodeLeavesSharedDefaultsAlone(t *testing.T) {
	defaults := pet{Name: "a", Tame: new(true), Tags: []string{"x"}, Notes: map[string]string{"a": "1"}}
	documents, _ := Parse("f", []byte("tame: false\ntags: [y]\nnotes: {b: 2}"))
	got := defaults
	if problems := documents[0].Decode(&got); len(problems) > 0 || *got.Tame || len(got.Notes) != 2 || got.Tags[0] != "y" {
		t.Errorf("got %+v, %v", got, problems)
	}
	if !*defaults.Tame || defaults.Tags[0] != "x" || len(defaults.Notes) != 1 {
		t.Errorf("the defaults became %+v", defaults)
	}
}

func FuzzParse(f *testing.F) {
	f.Add("name: &a {b: [1, 0x1F, True, ~]}\n<<: *a\n---\ntags: [a]")
	f.Add(`{"name":"a","notes":{"a":1e400}}`)
	f.Fuzz(func(t *testing.T, text string) {
		documents, _ := Parse("f", []byte(text))
		for _, document := range documents {
			_ = document.Decode(new(pet)) // it must only not panic
			if !json.Valid(document.JSON()) {
				t.Fatalf("%q became %s", text, document.JSON())
			}
		}
	})
}
