package yamlfile

import (
	"bytes"
	"iter"
)

// Pieces yields each document of a text by itself, after blank lines that keep
// its line numbers, so that one that is not valid YAML does not hide the rest.
func Pieces(text []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		var piece []byte
		number := 0
		for line := range bytes.Lines(text) {
			if number > 0 && startsDocument(line) {
				if !yield(piece) {
					return
				}
				piece = bytes.Repeat([]byte("\n"), number)
			}
			piece = append(piece, line...)
			number++
		}
		yield(piece)
	}
}

func startsDocument(line []byte) bool {
	rest, ok := bytes.CutPrefix(line, []byte("---"))
	return ok && (len(rest) == 0 || bytes.ContainsAny(rest[:1], " \t\r\n"))
}
