package textfile

import (
	"strings"
	"testing"
)

func TestDecodeReadsEveryFormAlike(t *testing.T) {
	for name, raw := range map[string]string{
		"clean":           "a\né\n",
		"BOM and CRLF":    "\xef\xbb\xbfa\r\né\r\n",
		"CR":              "a\ré\r",
		"UTF-16LE":        "\xff\xfea\x00\n\x00\xe9\x00\n\x00",
		"UTF-16BE":        "\xfe\xff\x00a\x00\n\x00\xe9\x00\n",
		"unmarked UTF-16": "a\x00\n\x00\xe9\x00\n\x00",
		"UTF-32LE":        "\xff\xfe\x00\x00a\x00\x00\x00\n\x00\x00\x00\xe9\x00\x00\x00\n\x00\x00\x00",
	} {
		if got, err := Decode([]byte(raw)); err != nil || string(got) != "a\né\n" {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestDecodeNamesTheCause(t *testing.T) {
	for raw, want := range map[string]string{
		"a\ncaf\xe9\n":   "line 2 is not UTF-8",
		"\xff\xfea\x00b": "middle of a character",
	} {
		if _, err := Decode([]byte(raw)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", raw, err, want)
		}
	}
}
