package postgres

import (
	"slices"
	"strings"
	"testing"
)

func TestOnlyAParameterIsReplaced(t *testing.T) {
	const kept = `'$1''$1' E'\'$1' "$1" $$ $1 $$ $a$ $$ $1 $a$ a$1 $12 /* /* $1 */ $1 */ -- $1` + "\r"
	if got := replaceParams("$1,"+kept+`'\'$1`, map[int]string{1: "X"}); got != "X,"+kept+`'\'X` {
		t.Fatalf("got %s", got)
	}
}

func FuzzTokens(f *testing.F) {
	for _, seed := range []string{"/* a /* b */ */ (select $1)", "e'\\", "$a$", "--\rcommit", `"a""b`, "$"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if got := strings.Join(slices.Collect(tokens(text)), ""); got != text {
			t.Fatalf("the tokens add up to %q", got)
		}
		if word := firstWord("/**/ commit " + text); word != "COMMIT" {
			t.Fatalf("the first word is %q", word)
		}
		replaceParams(text, map[int]string{1: "x"})
	})
}
