package quickjs

import (
	"strings"
	"testing"
)

func TestOnlyAShortAuthorityIsParsed(t *testing.T) {
	long := strings.Repeat("é", maxAuthority)
	for start, want := range map[string]bool{
		"http://": true, " HT\ttp:": true, `\\`: true, "x://": true, "file:/\n/u@": true,
		"http://a/": false, "//a?": false, "data:": false, "/": false, "": false, "http://a/" + strings.Repeat(long, 8): true,
	} {
		if tooLong(start+long) != want {
			t.Errorf("for %.20q, got %v", start, !want)
		}
	}
}
