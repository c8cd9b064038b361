package yamlfile

import (
	"bytes"
	"encoding/json"
	"strconv"
)

// jsonReader builds nodes from text that is known to be valid JSON.
type jsonReader struct {
	*parser
	tokens  *json.Decoder
	text    []byte
	counted int // how much of text line accounts for
	line    int
}

func newJSONReader(p *parser, text []byte) *jsonReader {
	tokens := json.NewDecoder(bytes.NewReader(text))
	tokens.UseNumber()
	return &jsonReader{parser: p, tokens: tokens, text: text, line: 1}
}

func (r *jsonReader) next() json.Token {
	token, _ := r.tokens.Token()
	end := int(r.tokens.InputOffset())
	r.line += bytes.Count(r.text[r.counted:end], []byte("\n"))
	r.counted = end
	return token
}

func (r *jsonReader) value(depth int) *Node {
	token := r.next()
	out := &Node{Position: r.at(r.line)}
	if !r.admit(r.line, depth, 0) {
		return out
	}
	switch token := token.(type) {
	case string:
		out.Kind, out.Text = String, token
	case json.Number:
		out.Kind, out.Text = Number, token.String()
	case bool:
		out.Kind, out.Text = Bool, strconv.FormatBool(token)
	case json.Delim:
		out.Kind = List
		if token == '{' {
			out.Kind = Mapping
		}
		r.children(out, depth+1)
	}
	return out
}

func (r *jsonReader) children(parent *Node, depth int) {
	for r.tokens.More() && !r.overLimit {
		child := r.value(depth)
		if parent.Kind == List {
			parent.Items = append(parent.Items, child)
		} else {
			parent.Fields = append(parent.Fields, Field{Position: child.Position, Name: child.Text, Value: r.value(depth)})
		}
	}
	parent.Fields = r.distinct(parent.Fields, nil)
	r.next()
}
