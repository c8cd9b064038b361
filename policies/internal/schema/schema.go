// Package schema lets a compiled policy validate attributes against a JSON
// schema. Unlike OPA's own builtin, it follows a $ref only to documents that it is given.
package schema

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
	"github.com/open-policy-agent/opa/v1/types"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/berth/berth/internal/regoenv"
)

// Builtin takes what Pack returns and a value, and tells whether the value is valid.
// Built modules name it, so a change of meaning needs a new name.
const Builtin = "berth.schema_v1"

// Scheme starts the URL of each document.
const Scheme = "cerbos:///"

const (
	maxSize = 256 << 10
	// maxSteps bounds how often one validation applies a subschema.
	maxSteps = 500_000
	// A step is also this many bytes of a text times bytes of its pattern.
	matchStep = 256
)

// packed is a schema with the documents that it refers to, by URL.
type packed struct {
	Ref       string                     `json:"ref"`
	Documents map[string]json.RawMessage `json:"documents"`
	used      map[string]json.RawMessage
}

// Load implements jsonschema.URLLoader.
func (p *packed) Load(url string) (any, error) {
	document, found := p.Documents[url]
	switch {
	case !strings.HasPrefix(url, Scheme):
		return nil, fmt.Errorf("only %s schemas are supported; copy it to the _schemas folder", Scheme)
	case !found:
		return nil, fmt.Errorf("there is no file _schemas/%s", url[len(Scheme):])
	}
	p.used[url] = document
	return jsonschema.UnmarshalJSON(bytes.NewReader(document))
}

// Pack checks the schema at a URL, and returns it with those of the documents that it needs.
func Pack(ref string, documents map[string]json.RawMessage) (string, error) {
	p := packed{Ref: ref, Documents: documents}
	if _, err := p.compile(); err != nil {
		return "", err
	}
	text, err := json.Marshal(packed{Ref: ref, Documents: p.used})
	if len(text) > maxSize {
		return "", errTooLarge
	}
	return string(text), err
}

var (
	errTooLarge  = fmt.Errorf("a schema, with those that it refers to, is limited to %d KiB", maxSize>>10)
	errTooCostly = errors.New("a schema takes too much time for this input")
)

// validator counts the steps of one validation at a time.
type validator struct {
	sync.Mutex
	schema *jsonschema.Schema
	steps  int
}

func (p *packed) compile() (_ *validator, err error) {
	v := new(validator)
	defer recoverCost(&err)
	p.used = map[string]json.RawMessage{}
	compiler := jsonschema.NewCompiler()
	compiler.UseLoader(p)
	compiler.AssertFormat()
	compiler.AssertContent()
	// A vocabulary is the library's one way to be told of each step.
	compiler.AssertVocabs()
	compiler.RegisterVocabulary(&jsonschema.Vocabulary{
		URL:     "urn:berth:steps",
		Schema:  new(jsonschema.Schema),
		Compile: func(*jsonschema.CompilerContext, map[string]any) (jsonschema.SchemaExt, error) { return v, nil },
	})
	compiler.UseRegexpEngine(func(source string) (jsonschema.Regexp, error) {
		compiled, err := regexp.Compile(source)
		return pattern{compiled, v}, err
	})
	v.schema, err = compiler.Compile(p.Ref)
	return v, err
}

// Validate implements jsonschema.SchemaExt.
func (v *validator) Validate(*jsonschema.ValidatorContext, any) { v.spend(1) }

func (v *validator) spend(steps int) {
	if v.steps += steps; v.steps > maxSteps {
		panic(errTooCostly)
	}
}

func recoverCost(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("%v", cause)
	}
}

type pattern struct {
	*regexp.Regexp
	*validator
}

func (p pattern) MatchString(text string) bool {
	p.spend(len(text) * len(p.String()) / matchStep)
	return p.Regexp.MatchString(text)
}

func (v *validator) accepts(value any) (valid bool, err error) {
	v.Lock()
	defer v.Unlock()
	defer recoverCost(&err)
	v.steps = 0
	return v.schema.Validate(value) == nil, nil
}

var validators, _ = lru.New[string, *validator](256)

func validate(text string, value ast.Value) (bool, error) {
	v, found := validators.Get(text)
	if !found {
		var p packed
		if len(text) > maxSize {
			return false, errTooLarge
		}
		err := json.Unmarshal([]byte(text), &p)
		if err == nil {
			v, err = p.compile()
		}
		if err != nil {
			return false, err
		}
		validators.Add(text, v)
	}
	return v.accepts(plain(value))
}

// plain gives numbers as doubles, as Cerbos has them.
func plain(value ast.Value) any {
	switch v := value.(type) {
	case ast.String:
		return string(v)
	case ast.Boolean:
		return bool(v)
	case ast.Number:
		f, _ := json.Number(v).Float64() // out of range it is infinite, which no schema accepts
		return f
	case *ast.Array:
		items := make([]any, 0, v.Len())
		v.Foreach(func(item *ast.Term) { items = append(items, plain(item.Value)) })
		return items
	case ast.Object:
		members := make(map[string]any, v.Len())
		v.Foreach(func(key, member *ast.Term) {
			name, _ := key.Value.(ast.String)
			members[string(name)] = plain(member.Value)
		})
		return members
	}
	return nil
}

func init() {
	regoenv.Register(regoenv.Builtin{
		Name: Builtin,
		Type: types.NewFunction(types.Args(types.S, types.A), types.B),
		Run: func(operands []*ast.Term) (*ast.Term, error) {
			text, _ := operands[0].Value.(ast.String)
			valid, err := validate(string(text), operands[1].Value)
			if err != nil {
				return nil, topdown.Halt{Err: err}
			}
			return ast.BooleanTerm(valid), nil
		},
	})
}
