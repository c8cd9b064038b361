// Package jsonscan checks JSON and finds its parts without copying or allocating.
//
// It accepts exactly RFC 8259 in UTF-8, nested at most [MaxDepth] deep.
package jsonscan

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"unicode/utf8"
)

// MaxDepth is how deep arrays and objects may nest within a value. An
// [Iterator] counts from each member, so wrapping a valid value keeps it valid.
const MaxDepth = 512

// Valid reports whether text is one JSON value.
func Valid(text []byte) bool { return skipAll(text) >= 0 }

// Check is [Valid] with the reason.
func Check(text []byte) error { return explain(text, skipAll(text)) }

// Each skip function takes the offset of something and returns the offset after
// it. To keep errors off the heap, a failure is a negative number: ^offset of
// the byte at fault, or tooDeep.
const tooDeep = -1 << (bits.UintSize - 1)

// explain does not quote the text, which may be private.
func explain(text []byte, result int) error {
	switch at := ^result; {
	case result >= 0:
		return nil
	case result == tooDeep:
		return fmt.Errorf("JSON is nested deeper than the limit of %d", MaxDepth)
	case at >= len(text):
		return fmt.Errorf("JSON ends too soon, after %d bytes", len(text))
	case text[at] >= utf8.RuneSelf && runeSize(text[at:]) == 0:
		return fmt.Errorf("JSON is not UTF-8 at byte %d", at)
	default:
		return fmt.Errorf("invalid JSON at byte %d", at)
	}
}

func skipAll(b []byte) int {
	i := skipValue(b, skipSpace(b, 0), 0)
	if i < 0 {
		return i
	}
	return skipToEnd(b, i)
}

func skipToEnd(b []byte, i int) int {
	if i = skipSpace(b, i); i < len(b) {
		return ^i
	}
	return i
}

func skipSpace(b []byte, i int) int {
	for i < len(b) && b[i] <= ' ' && (b[i] == ' ' || b[i] == '\n' || b[i] == '\t' || b[i] == '\r') {
		i++
	}
	return i
}

func is(b []byte, i int, c byte) bool { return uint(i) < uint(len(b)) && b[i] == c }

func skipValue(b []byte, i, depth int) int {
	if i >= len(b) {
		return ^i
	}
	switch b[i] {
	case '"':
		return skipString(b, i)
	case '{', '[':
		return skipContainer(b, i, depth+1)
	case 't':
		return skipWord(b, i, "true")
	case 'f':
		return skipWord(b, i, "false")
	case 'n':
		return skipWord(b, i, "null")
	}
	return skipNumber(b, i)
}

// closerOf relies on ASCII, where each closing bracket is two after its opening one.
func closerOf(opener byte) byte { return opener + 2 }

func skipContainer(b []byte, i, depth int) int {
	if depth > MaxDepth {
		return tooDeep
	}
	closer := closerOf(b[i])
	if i = skipSpace(b, i+1); is(b, i, closer) {
		return i + 1
	}
	for {
		if closer == '}' {
			if end := shortNameEnd(b, i); end > 0 {
				i = skipSpace(b, end)
			} else if _, i = skipName(b, i); i < 0 {
				return i
			}
		}
		if i = skipValue(b, i, depth); i < 0 {
			return i
		}
		if i = skipSpace(b, i); !is(b, i, ',') {
			break
		}
		i = skipSpace(b, i+1)
	}
	if !is(b, i, closer) {
		return ^i
	}
	return i + 1
}

// shortNameEnd is the common case of skipName, without its calls: up to 15 plain
// bytes in quotes, then a colon. It returns the offset after the colon, or 0.
func shortNameEnd(b []byte, i int) int {
	if i+18 > len(b) {
		return 0
	}
	window := (*[18]byte)(b[i:])
	length := bits.TrailingZeros64(specials(binary.LittleEndian.Uint64(window[1:]))) >> 3
	if length == 8 {
		length += bits.TrailingZeros64(specials(binary.LittleEndian.Uint64(window[9:]))) >> 3
	}
	if length < 16 && window[0] == '"' && window[length+1] == '"' && window[length+2] == ':' {
		return i + length + 3
	}
	return 0
}

// skipName returns where a member's name ends and where its value starts.
func skipName(b []byte, i int) (nameEnd, next int) {
	if !is(b, i, '"') {
		return 0, ^i
	}
	if nameEnd = skipString(b, i); nameEnd < 0 {
		return 0, nameEnd
	}
	if i = skipSpace(b, nameEnd); !is(b, i, ':') {
		return 0, ^i
	}
	return nameEnd, skipSpace(b, i+1)
}

func skipWord(b []byte, i int, word string) int {
	if len(b)-i < len(word) || string(b[i:i+len(word)]) != word {
		return ^i
	}
	return i + len(word)
}

func skipNumber(b []byte, i int) int {
	if b[i] == '-' {
		i++
	}
	if is(b, i, '0') {
		i++
	} else {
		i = skipDigits(b, i)
	}
	if is(b, i, '.') {
		i = skipDigits(b, i+1)
	}
	if is(b, i, 'e') || is(b, i, 'E') {
		if i++; is(b, i, '+') || is(b, i, '-') {
			i++
		}
		i = skipDigits(b, i)
	}
	return i
}

// skipDigits wants at least one.
func skipDigits(b []byte, start int) int {
	i := start
	for i < len(b) && b[i]-'0' <= 9 {
		i++
	}
	if i == start {
		return ^i
	}
	return i
}

// specials marks, in eight bytes, those that do not stand for themselves in a
// string: quotes, backslashes, controls and all but ASCII. A subtraction borrows
// only at such a byte, so the lowest mark is true; the others may not be.
func specials(w uint64) uint64 {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	return (((w ^ ones*'"') - ones) | ((w ^ ones*'\\') - ones) | (w - ones*' ') | w) & highs
}

// skipPlain stops at the first of the [specials].
func skipPlain(b []byte, i int) int {
	for ; i+8 <= len(b); i += 8 {
		if marks := specials(binary.LittleEndian.Uint64(b[i : i+8])); marks != 0 {
			return i + bits.TrailingZeros64(marks)>>3
		}
	}
	for i < len(b) && b[i] >= ' ' && b[i] < utf8.RuneSelf && b[i] != '"' && b[i] != '\\' {
		i++
	}
	return i
}

func skipString(b []byte, i int) int {
	for i++; ; {
		if i = skipPlain(b, i); i >= len(b) {
			return ^i
		}
		size := 0
		switch c := b[i]; {
		case c == '"':
			return i + 1
		case c == '\\':
			size = escapeSize(b[i:])
		case c >= utf8.RuneSelf:
			size = runeSize(b[i:])
		}
		if size == 0 {
			return ^i
		}
		i += size
	}
}

// runeSize is 0 if b does not start with a character in UTF-8.
func runeSize(b []byte) int {
	if r, size := utf8.DecodeRune(b); r != utf8.RuneError || size > 1 {
		return size
	}
	return 0
}

// escapeSize is 0 if b, which starts with a backslash, is no escape.
func escapeSize(b []byte) int {
	switch {
	case len(b) >= 2 && unescaped[b[1]] != 0:
		return 2
	case unicodeEscape(b) >= 0:
		return 6
	}
	return 0
}

var unescaped = [256]byte{'"': '"', '\\': '\\', '/': '/', 'b': '\b', 'f': '\f', 'n': '\n', 'r': '\r', 't': '\t'}

// unicodeEscape returns the code unit of a leading \uXXXX, or -1.
func unicodeEscape(b []byte) (unit rune) {
	if len(b) < 6 || b[0] != '\\' || b[1] != 'u' {
		return -1
	}
	for _, c := range b[2:6] {
		switch lower := c | 0x20; {
		case c-'0' <= 9:
			unit = unit<<4 | rune(c-'0')
		case lower-'a' <= 5:
			unit = unit<<4 | rune(lower-'a'+10)
		default:
			return -1
		}
	}
	return unit
}
