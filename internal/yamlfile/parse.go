package yamlfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/berth/berth/internal/textfile"
)

// Limits on one file.
const (
	MaxSize  = 4 << 20
	MaxDepth = 100
	// MaxAliased is how many values aliases may stand for in all. Their text
	// counts against MaxSize a second time.
	MaxAliased = 100_000
)

// Read returns the documents of a file, leaving out empty ones.
func Read(path string) ([]*Node, Problems) {
	text, problems := ReadText(path)
	if problems != nil {
		return nil, problems
	}
	return Parse(path, text)
}

// ReadText is the first half of [Read], for callers that need the text.
func ReadText(path string) ([]byte, Problems) {
	text, err := textfile.Read(path)
	if err != nil {
		_, cause, _ := strings.Cut(err.Error(), path+": ")
		return nil, Problems{{Position: Position{File: path}, Severity: Invalid, Cause: cause}}
	}
	return text, nil
}

// Parse is [Read] for a file's content. The name appears in positions.
func Parse(name string, content []byte) ([]*Node, Problems) {
	p := parser{file: name}
	text, err := textfile.Decode(content)
	switch {
	case err != nil:
		p.failf(0, "%v", err)
	case len(text) > MaxSize:
		p.failf(0, "the file is over the limit of %d MiB", MaxSize>>20)
	case json.Valid(text):
		// YAML parsers refuse some JSON: tabs, and surrogate pairs.
		p.keep(newJSONReader(&p, text).value(0))
	default:
		p.readYAML(text)
	}
	if p.overLimit {
		return nil, p.problems
	}
	return p.documents, p.problems
}

type parser struct {
	file      string
	documents []*Node
	problems  Problems

	aliasLine                   int // of the alias being expanded, or 0
	aliasedValues, aliasedBytes int
	overLimit                   bool
}

func (p *parser) at(line int) Position { return Position{p.file, line} }

func (p *parser) failf(line int, format string, args ...any) {
	p.problems.Addf(p.at(line), Invalid, format, args...)
}

func (p *parser) keep(document *Node) {
	if !document.isNull() {
		p.documents = append(p.documents, document)
	}
}

func (p *parser) readYAML(text []byte) {
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	for !p.overLimit {
		var document yaml.Node
		if err := decoder.Decode(&document); err != nil {
			if !errors.Is(err, io.EOF) {
				p.syntaxError(text, err)
			}
			return
		}
		for _, root := range document.Content {
			p.keep(p.convert(root, 0))
		}
	}
}

var (
	syntaxMessage = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)$`)
	unknownAnchor = regexp.MustCompile(`unknown anchor '(.*)' referenced`)
)

func (p *parser) syntaxError(text []byte, err error) {
	parts := syntaxMessage.FindStringSubmatch(err.Error())
	line, _ := strconv.Atoi(parts[1])
	line, cause := max(line, 1), parts[2]
	// The library's message would quote a password that starts with a star.
	if anchor := unknownAnchor.FindStringSubmatch(cause); anchor != nil {
		before, _, _ := bytes.Cut(text, []byte("*"+anchor[1]))
		p.failf(1+bytes.Count(before, []byte("\n")), "an alias names no anchor; put a value that starts with * in quotes")
		return
	}
	// What cannot be seen is the likelier cause. The library may blame a line too early or too late.
	number := 0
	for content := range bytes.Lines(text) {
		switch number++; {
		case number < line-1 || number > line+1:
		case bytes.HasPrefix(bytes.TrimLeft(content, " "), []byte("\t")):
			p.failf(number, "the line is indented with a tab; YAML takes only spaces")
			return
		case bytes.Contains(content, []byte(":\u00a0")), bytes.HasPrefix(bytes.TrimLeft(content, " "), []byte("\u00a0")):
			p.failf(number, "the line has a non-breaking space, as text from web pages does; type a plain one")
			return
		}
	}
	p.failf(line, "not valid YAML: %s", cause)
}

// admit reports whether one more value fits the limits.
func (p *parser) admit(line, depth, size int) bool {
	if p.aliasLine != 0 {
		line = p.aliasLine
		p.aliasedValues++
		p.aliasedBytes += size
	}
	switch {
	case p.overLimit:
	case depth > MaxDepth:
		p.failf(line, "values are nested deeper than the limit of %d", MaxDepth)
	case p.aliasedValues > MaxAliased || p.aliasedBytes > MaxSize:
		p.failf(line, "aliases expand past the limit of %d values or %d MiB", MaxAliased, MaxSize>>20)
	default:
		return true
	}
	p.overLimit = true
	return false
}

func (p *parser) convert(in *yaml.Node, depth int) *Node {
	out := &Node{Position: p.at(in.Line)}
	if !p.admit(in.Line, depth, len(in.Value)) {
		return out
	}
	switch in.Kind {
	case yaml.AliasNode:
		if p.aliasLine == 0 {
			p.aliasLine = in.Line
			defer func() { p.aliasLine = 0 }()
		}
		return p.convert(in.Alias, depth)
	case yaml.SequenceNode:
		out.Kind = List
		for _, item := range in.Content {
			out.Items = append(out.Items, p.convert(item, depth+1))
		}
	case yaml.MappingNode:
		out.Kind, out.Fields = Mapping, p.fields(in, depth+1)
	default:
		out.Kind = p.scalarKind(in)
		if out.Kind != Null {
			out.Text = in.Value
		}
	}
	return out
}

func (p *parser) scalarKind(in *yaml.Node) Kind {
	// Both of these swallow an unquoted password without a word from the library.
	tag := in.ShortTag()
	if !strings.HasPrefix(tag, "!!") {
		p.failf(in.Line, "YAML tags are not supported; put a value that starts with ! in quotes")
	} else if in.Anchor != "" && in.Value == "" && in.Style == 0 {
		p.failf(in.Line, "an anchor marks nothing; put a value that starts with & in quotes")
	}
	switch {
	case tag == "!!null":
		return Null
	case tag == "!!int", tag == "!!float":
		return Number
	case tag == "!!bool" && (strings.EqualFold(in.Value, "true") || strings.EqualFold(in.Value, "false")):
		return Bool
	}
	return String
}

// fields returns a mapping's own entries, then those merged in that it lacks.
func (p *parser) fields(in *yaml.Node, depth int) []Field {
	var own, merged []Field
	for i := 0; i+1 < len(in.Content); i += 2 {
		key, value := p.convert(in.Content[i], depth), p.convert(in.Content[i+1], depth)
		switch {
		case in.Content[i].ShortTag() == "!!merge":
			merged = append(merged, p.mergedFields(key.Line, value)...)
		case key.Kind == List || key.Kind == Mapping:
			p.failf(key.Line, "a field's name must be plain text; put a value that starts with {{ in quotes")
		default:
			stray := in.Style == yaml.FlowStyle && value.Kind == Null
			own = append(own, Field{key.Position, key.Text, value, stray})
		}
	}
	return p.distinct(own, merged)
}

func (p *parser) mergedFields(line int, value *Node) (fields []Field) {
	sources := []*Node{value}
	if value.Kind == List {
		sources = value.Items
	}
	for _, source := range sources {
		if source.Kind != Mapping && !p.overLimit {
			p.failf(line, "<< takes a mapping or a list of mappings")
		}
		fields = append(fields, source.Fields...)
	}
	return fields
}

// distinct keeps one field of each name: the last of its own, or else the first merged in.
func (p *parser) distinct(own, merged []Field) (fields []Field) {
	index := make(map[string]int, len(own))
	for i, field := range append(own, merged...) {
		if at, repeated := index[field.Name]; !repeated {
			index[field.Name] = len(fields)
			fields = append(fields, field)
		} else if i < len(own) && !p.overLimit {
			p.problems.addHarmless(field.Position, "%s is already set on line %d", field.describe(), fields[at].Line)
			fields[at] = field
		}
	}
	return fields
}

func (f Field) describe() string {
	if f.stray {
		return "field with no value"
	}
	return "field " + strconv.Quote(f.Name[:min(len(f.Name), 80)])
}
