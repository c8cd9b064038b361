package jsonscan

import (
	"bytes"
	"unicode/utf16"
	"unicode/utf8"
)

// Value is one valid JSON value as written, with no space around it.
// Nil stands for one that is absent.
type Value []byte

// IsString reports whether v is a string.
func (v Value) IsString() bool { return len(v) > 0 && v[0] == '"' }

// IsObject reports whether v is an object.
func (v Value) IsObject() bool { return len(v) > 0 && v[0] == '{' }

// IsNull reports whether v is null.
func (v Value) IsNull() bool { return len(v) > 0 && v[0] == 'n' }

// Text returns a string's content, nil for null, and any other value as written.
// The result is part of v, unless there were escapes to decode.
func (v Value) Text() []byte {
	if !v.IsString() {
		if v.IsNull() {
			return nil
		}
		return v
	}
	content := v[1 : len(v)-1 : len(v)-1]
	if bytes.IndexByte(content, '\\') < 0 {
		return content
	}
	return unescape(content)
}

// unescape turns half of a surrogate pair into U+FFFD, as encoding/json does.
func unescape(in []byte) []byte {
	out := make([]byte, 0, len(in))
	for {
		i := bytes.IndexByte(in, '\\')
		if i < 0 {
			return append(out, in...)
		}
		out, in = append(out, in[:i]...), in[i:]
		r := unicodeEscape(in)
		if r < 0 {
			out, in = append(out, unescaped[in[1]]), in[2:]
			continue
		}
		in = in[6:]
		if pair := utf16.DecodeRune(r, unicodeEscape(in)); pair != utf8.RuneError {
			r, in = pair, in[6:]
		}
		out = utf8.AppendRune(out, r)
	}
}

var escaped = [...]byte{'"': '"', '\\': '\\', '\n': 'n', '\r': 'r', '\t': 't'}

// AppendString appends text as a JSON string. A byte that is not UTF-8 becomes U+FFFD.
func AppendString(dst, text []byte) []byte {
	const hex = "0123456789abcdef"
	dst = append(dst, '"')
	copied := 0
	for i := skipPlain(text, 0); i < len(text); i = skipPlain(text, i) {
		c := text[i]
		if size := runeSize(text[i:]); size > 1 {
			i += size
			continue
		}
		dst = append(dst, text[copied:i]...)
		switch {
		case c >= utf8.RuneSelf:
			dst = utf8.AppendRune(dst, utf8.RuneError)
		case escaped[c] != 0:
			dst = append(dst, '\\', escaped[c])
		default:
			dst = append(dst, '\\', 'u', '0', '0', hex[c>>4], hex[c&15])
		}
		i++
		copied = i
	}
	return append(append(dst, text[copied:]...), '"')
}
