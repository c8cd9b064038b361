package postgres

import (
	"iter"
	"strconv"
	"strings"
)

// tokens splits SQL as far as is needed to tell words and parameters from quotes and comments. The parts add up to the text.
func tokens(text string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for text != "" {
			n := tokenLength(text)
			if !yield(text[:n]) {
				return
			}
			text = text[n:]
		}
	}
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func isLetter(c byte) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' || c == '_' || c >= 0x80 }

// span returns where, from the start on, the first byte is that does not belong.
func span(text string, start int, belongs func(byte) bool) int {
	for start < len(text) && belongs(text[start]) {
		start++
	}
	return start
}

// tokenLength takes a quote or a comment that is never closed to the end.
func tokenLength(text string) int {
	switch c := text[0]; {
	case strings.HasPrefix(text, "--"):
		return span(text, 2, func(c byte) bool { return c != '\n' && c != '\r' })
	case strings.HasPrefix(text, "/*"):
		return commentLength(text)
	case c == '\'' || c == '"':
		return quoteLength(text, 0, false)
	case c|0x20 == 'e' && strings.HasPrefix(text[1:], "'"):
		return quoteLength(text, 1, true)
	case isLetter(c):
		return span(text, 1, func(c byte) bool { return isLetter(c) || isDigit(c) || c == '$' })
	case c != '$':
		return 1
	case len(text) > 1 && isDigit(text[1]):
		return span(text, 1, isDigit)
	}
	end := span(text, 1, func(c byte) bool { return isLetter(c) || isDigit(c) })
	if !strings.HasPrefix(text[end:], "$") {
		return 1
	}
	_, rest, _ := strings.Cut(text[end+1:], text[:end+1])
	return len(text) - len(rest)
}

func commentLength(text string) int {
	for i, depth := 0, 0; i+1 < len(text); i++ {
		switch text[i : i+2] {
		case "/*":
			i, depth = i+1, depth+1
		case "*/":
			if i, depth = i+1, depth-1; depth == 0 {
				return i + 1
			}
		}
	}
	return len(text)
}

func quoteLength(text string, opening int, escapes bool) int {
	for i, quote := opening+1, text[opening]; i < len(text); i++ {
		switch {
		case escapes && text[i] == '\\', text[i] == quote && i+1 < len(text) && text[i+1] == quote:
			i++
		case text[i] == quote:
			return i + 1
		}
	}
	return len(text)
}

// firstWord returns what a statement starts with, in capitals, after any space, comments and parentheses.
func firstWord(text string) string {
	for token := range tokens(text) {
		if !strings.Contains(" \t\n\r\f(", token) && !strings.HasPrefix(token, "--") && !strings.HasPrefix(token, "/*") {
			return strings.ToUpper(token)
		}
	}
	return ""
}

// replaceParams replaces the parameters that have those numbers. It stops once the text is longer than a statement may be.
func replaceParams(text string, with map[int]string) string {
	if len(with) == 0 {
		return text
	}
	var replaced strings.Builder
	for token := range tokens(text) {
		if number, err := strconv.Atoi(token[1:]); token[0] == '$' && err == nil && with[number] != "" {
			token = with[number]
		}
		if replaced.WriteString(token); replaced.Len() > maxText {
			break
		}
	}
	return replaced.String()
}
