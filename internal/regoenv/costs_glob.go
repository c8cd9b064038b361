package regoenv

import (
	"strings"
	"unicode/utf8"

	"github.com/open-policy-agent/opa/v1/ast"
)

func intersectingGlobs(o []*ast.Term) Cost {
	both := text(o[0]) + text(o[1])
	// A range becomes a set of all its runes, and each repetition can end anywhere.
	var runes float64
	for rest, found := both, true; found; {
		if _, rest, found = strings.Cut(rest, "-"); found {
			last, _ := utf8.DecodeRuneInString(strings.TrimPrefix(rest, `\`))
			runes += float64(last)
		}
	}
	ways, n, repetitions := 1.0, float64(len(both)), separators(both, "*+")
	for k := 1.0; k <= min(repetitions, n/2); k++ {
		ways *= (n - k + 1) / k
	}
	return Cost{Steps: (ways + n) * (20 + runes), Bytes: ValueBytes*n + 32*runes}
}

// globbing counts the ways in which a backtracking match can go.
func globbing(o []*ast.Term) Cost {
	g := globSearch{pattern: text(o[0]), subject: text(o[2])}
	width, n := float64(len(g.pattern)), float64(len(g.subject))
	if 64*width > maxPatternBytes {
		return tooLarge
	} else if width*n/16 > maxSteps {
		return Cost{Steps: width * n / 16}
	}
	if _, none := o[1].Value.(ast.Null); !none {
		for _, delimiter := range members(o[1]) {
			g.delimiters += text(delimiter)[:min(len(text(delimiter)), utf8.UTFMax)]
			if len(g.delimiters) > 1024 {
				return tooLarge
			}
		}
		if g.delimiters == "" {
			g.delimiters = "."
		}
	}
	for segment := range strings.FieldsFuncSeq(g.subject, func(r rune) bool { return strings.ContainsRune(g.delimiters, r) }) {
		g.segment = max(g.segment, float64(len(segment)))
	}
	ways, scan := g.sequence(0), g.segment/16
	if g.delimiters == "" {
		scan = 0
	}
	return Cost{Steps: (g.settled + ways) * (20 + width + scan)}
}

type globSearch struct {
	pattern, subject, delimiters string
	segment                      float64 // the longest run without a delimiter
	settled                      float64 // the ways that a later ** has made the matcher forget
}

// sequence reads the pattern up to the end of an alternative, and returns the ways in which that can match.
func (g *globSearch) sequence(depth int) float64 {
	stars, choices := 1.0, 1.0
	for g.pattern != "" && (depth == 0 || g.pattern[0] != ',' && g.pattern[0] != '}') {
		c := g.pattern[0]
		switch g.pattern = g.pattern[1:]; c {
		case '\\':
			g.pattern = g.pattern[min(len(g.pattern), 1):]
		case '[':
			for g.pattern != "" && g.pattern[0] != ']' {
				g.pattern = strings.TrimPrefix(g.pattern, `\`)
				g.pattern = g.pattern[min(len(g.pattern), 1):]
			}
		case '{':
			choices *= g.alternatives(depth + 1)
		case '*':
			crosses := g.delimiters == "" || strings.HasPrefix(g.pattern, "*")
			if g.pattern = strings.TrimLeft(g.pattern, "*"); crosses {
				g.settled, stars = g.settled+stars*choices, 1
			}
			stars *= g.ends(crosses, depth)
		}
	}
	return stars * choices
}

func (g *globSearch) alternatives(depth int) (ways float64) {
	for more := true; more; {
		start := g.pattern
		each := g.sequence(depth)
		if literal := start[:len(start)-len(g.pattern)]; strings.ContainsAny(literal, `*?[{\`) || strings.Contains(g.subject, literal) {
			ways += each
		}
		more = strings.HasPrefix(g.pattern, ",")
		g.pattern = g.pattern[min(len(g.pattern), 1):]
	}
	return max(ways, 1)
}

// ends returns at how many places a star can end, given what follows it.
func (g *globSearch) ends(crosses bool, depth int) float64 {
	places := float64(len(g.subject))
	next, size := utf8.DecodeRuneInString(g.pattern)
	switch {
	case size == 0, !crosses && strings.ContainsRune(g.delimiters, next) && !strings.ContainsRune(`?[{\,}`, next):
		return 1
	case !strings.ContainsRune(`?[{\`, next) && (depth == 0 || next != ',' && next != '}'):
		places = occurrences(g.subject, g.pattern[:size])
	}
	if !crosses {
		places = min(places, g.segment)
	}
	return places + 1
}
