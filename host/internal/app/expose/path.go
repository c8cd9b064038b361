package expose

import (
	"errors"
	"strconv"
	"strings"
	"unicode"
)

// CleanPath returns an escaped path in the one spelling that is both matched and passed on:
// a character that needs no escape has none. It refuses a path that some server could read
// as leaving its prefix.
func CleanPath(escaped string) (string, error) {
	if !strings.HasPrefix(escaped, "/") {
		return "", errors.New("the path does not start with a slash")
	}
	path := unescape(escaped, isUnreserved)
	loose := unescapeFully(path)
	if strings.ContainsFunc(loose, func(r rune) bool { return r < ' ' || r == unicode.MaxASCII }) {
		return "", errors.New("the path has a control character")
	}
	for _, segment := range looseSegments(loose) {
		if strings.Contains(segment, ".") && strings.Trim(segment, ". ") == "" {
			return "", errors.New("the path has a segment of dots")
		}
	}
	return path, nil
}

// Fold returns a path as the most forgiving of routers would see it: decoded, in lower case,
// and without empty segments, parameters or a final slash. The root is empty.
func Fold(escaped string) string {
	var folded strings.Builder
	for _, segment := range looseSegments(unescapeFully(escaped)) {
		if segment = strings.Trim(segment, " "); segment != "" {
			// Through upper case, since that is how some compare: the long s is then an s.
			folded.WriteString("/" + strings.ToLower(strings.ToUpper(segment)))
		}
	}
	return folded.String()
}

// looseSegments takes a backslash for a slash, and drops what follows a character that may end a segment's name.
func looseSegments(decoded string) []string {
	segments := strings.FieldsFunc(decoded, func(r rune) bool { return r == '/' || r == '\\' })
	for i, segment := range segments {
		if end := strings.IndexAny(segment, ";?#"); end >= 0 {
			segments[i] = segment[:end]
		}
	}
	return segments
}

// unescapeFully decodes more than once, as a proxy and then a framework may.
func unescapeFully(path string) string {
	for range 3 {
		path = unescape(path, func(byte) bool { return true })
	}
	return path
}

func unescape(path string, wanted func(byte) bool) string {
	if !strings.Contains(path, "%") {
		return path
	}
	out := make([]byte, 0, len(path))
	for i := 0; i < len(path); i++ {
		c := path[i]
		if c == '%' && i+2 < len(path) {
			if code, err := strconv.ParseUint(path[i+1:i+3], 16, 8); err == nil && wanted(byte(code)) {
				c, i = byte(code), i+2
			}
		}
		out = append(out, c)
	}
	return string(out)
}

func isUnreserved(c byte) bool {
	return 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9' || strings.IndexByte("-._~@", c) >= 0
}
