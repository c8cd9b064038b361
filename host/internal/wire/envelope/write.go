package envelope

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"slices"
	"unicode/utf8"

	"github.com/berth/berth/host/internal/wire/jsonscan"
)

// Attribute is one attribute to write. Where a list has a name twice the last
// wins, so overrides can be appended. The names of the payload are ignored.
type Attribute struct{ Name, Value string }

// Append appends a new envelope around body. The specversion is 1.0 unless the
// attributes give one; the datacontenttype is contentType, or else text/plain.
//
// Valid JSON under a JSON type is spliced in unchanged, and an empty body there
// leaves data out. Binary types, and bytes that are not UTF-8, go in
// data_base64. Everything else becomes a string.
func Append(dst []byte, attributes []Attribute, contentType string, body []byte) []byte {
	contentType = cmp.Or(contentType, "text/plain")
	class := classify(contentType)
	size := len(body) + len(contentType) + 64
	if class == classBinary {
		size += len(body) / 3
	}
	dst = append(slices.Grow(dst, size+sizeOf(attributes)), '{')
	if lastIndex(attributes, []byte("specversion")) < 0 {
		dst = append(dst, `"specversion":"1.0",`...)
	}
	for i, a := range attributes {
		if a.Name != "datacontenttype" && isEffective(attributes, i) {
			dst = append(appendMember(dst, a), ',')
		}
	}
	dst = appendMember(dst, Attribute{"datacontenttype", contentType})

	switch {
	case class == classJSON && len(body) == 0:
	case class == classJSON && jsonscan.Valid(body):
		dst = append(append(dst, `,"data":`...), body...)
	case class == classBinary || !utf8.Valid(body):
		dst = append(base64.StdEncoding.AppendEncode(append(dst, `,"data_base64":"`...), body), '"')
	default:
		dst = jsonscan.AppendString(append(dst, `,"data":`...), body)
	}
	return append(dst, '}')
}

// Amend appends a copy of a parsed event in which each attribute of set has its
// new value, as does each of defaults that was absent, null or empty. All other
// bytes stay as they were.
func (e *Event) Amend(dst []byte, set, defaults []Attribute) []byte {
	dst = slices.Grow(dst, len(e.raw)+sizeOf(set)+sizeOf(defaults))
	copied := 0
	members := e.members()
	for e.next(&members) {
		name, old := members.Name(), members.Value()
		list := set
		if isBlank(old) && lastIndex(set, name) < 0 {
			list = defaults
		}
		if i := lastIndex(list, name); i >= 0 && isEffective(list, i) {
			dst = append(dst, e.raw[copied:members.Offset()-len(old)]...)
			dst = jsonscan.AppendString(dst, []byte(list[i].Value))
			copied = members.Offset()
		}
	}

	lastValueEnd := len(bytes.TrimSpace(e.raw[:bytes.LastIndexByte(e.raw, '}')])) + bytes.IndexByte(e.raw, '{')
	dst = append(dst, e.raw[copied:lastValueEnd]...)
	dst = e.appendAbsent(dst, set, nil)
	dst = e.appendAbsent(dst, defaults, set)
	return append(dst, e.raw[lastValueEnd:]...)
}

// appendAbsent adds to an open object the attributes that neither e nor except has.
func (e *Event) appendAbsent(dst []byte, attributes, except []Attribute) []byte {
	for i, a := range attributes {
		if !isEffective(attributes, i) || lastIndex(except, []byte(a.Name)) >= 0 || e.Get(a.Name) != nil {
			continue
		}
		if dst[len(dst)-1] != '{' {
			dst = append(dst, ',')
		}
		dst = appendMember(dst, a)
	}
	return dst
}

func appendMember(dst []byte, a Attribute) []byte {
	dst = append(jsonscan.AppendString(dst, []byte(a.Name)), ':')
	return jsonscan.AppendString(dst, []byte(a.Value))
}

func isEffective(attributes []Attribute, i int) bool {
	name := []byte(attributes[i].Name)
	return !isPayload(name) && lastIndex(attributes, name) == i
}

func lastIndex(attributes []Attribute, name []byte) int {
	i := len(attributes) - 1
	for i >= 0 && attributes[i].Name != string(name) {
		i--
	}
	return i
}

func sizeOf(attributes []Attribute) (size int) {
	for _, a := range attributes {
		size += len(a.Name) + len(a.Value) + len(`"":"",`)
	}
	return size
}
