// Package yamlfile reads YAML and JSON files into Go values, and says where
// and why when it cannot.
//
//	documents, problems := yamlfile.Read(path)
//	for _, document := range documents {
//		var v thing
//		problems.Add(document.Decode(&v))
//	}
//	return problems.Err()
package yamlfile

import (
	"encoding/json"
	"strings"
)

// Kind is the type that a value has as written.
type Kind uint8

// The kinds of node.
const (
	Null Kind = iota
	String
	Number
	Bool
	List
	Mapping
)

// Node is a value, with aliases and merge keys already resolved.
// Its methods take a nil Node as an absent value.
type Node struct {
	Position
	Kind   Kind
	Text   string // a String, Number or Bool as written, without quotes
	Items  []*Node
	Fields []Field
}

// Field is one entry of a Mapping.
type Field struct {
	Position
	Name  string
	Value *Node
	// stray marks a lone word between braces, as in {value: a,b}. It is more
	// likely a piece of a value than a name, so no message may quote it.
	stray bool
}

// Get returns the value of the named field, in any letter case, or nil.
func (n *Node) Get(name string) *Node {
	if n == nil {
		return nil
	}
	for _, field := range n.Fields {
		if strings.EqualFold(field.Name, name) {
			return field.Value
		}
	}
	return nil
}

// Scalar returns the node's Text, or "" if there is no node.
func (n *Node) Scalar() string {
	if n == nil {
		return ""
	}
	return n.Text
}

func (n *Node) isNull() bool { return n == nil || n.Kind == Null }

// JSON returns the value as compact JSON. Numbers keep their digits; one that
// JSON cannot spell, such as 0x1F, becomes a string.
func (n *Node) JSON() []byte { return n.appendJSON(nil) }

func (n *Node) appendJSON(out []byte) []byte {
	switch {
	case n.isNull():
		return append(out, "null"...)
	case n.Kind == Bool:
		return append(out, strings.ToLower(n.Text)...)
	case n.Kind == Number && json.Valid([]byte(n.Text)):
		return append(out, n.Text...)
	case n.Kind == List:
		out = append(out, '[')
		for i, item := range n.Items {
			if i > 0 {
				out = append(out, ',')
			}
			out = item.appendJSON(out)
		}
		return append(out, ']')
	case n.Kind == Mapping:
		out = append(out, '{')
		for i, field := range n.Fields {
			if i > 0 {
				out = append(out, ',')
			}
			out = field.Value.appendJSON(append(appendQuoted(out, field.Name), ':'))
		}
		return append(out, '}')
	}
	return appendQuoted(out, n.Text)
}

func appendQuoted(out []byte, text string) []byte {
	quoted, _ := json.Marshal(text) // a string always marshals
	return append(out, quoted...)
}
