package regoenv

import (
	"io"
	"math"
	"regexp"
	"regexp/syntax"
	"strings"
	"unicode/utf8"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/open-policy-agent/opa/v1/ast"
)

const (
	// maxPatternBytes bounds a compiled pattern, since OPA keeps a hundred of them.
	maxPatternBytes = 4 << 20
	// matchSteps is what one instruction of a regular expression takes on one byte.
	matchSteps = 10
	// notWorthRehearsing is the steps of a match that is simply made.
	notWorthRehearsing = 50e6
)

var tooLarge = Cost{Bytes: math.Inf(1)}

// parsingRegex allows for Unicode's classes, and for folding the case of a range rune by rune.
func parsingRegex(pattern string) Cost {
	cost := Cost{Steps: 500 * float64(len(pattern)), Bytes: 256 * float64(len(pattern))}
	classes := occurrences(pattern, `\p`) + occurrences(pattern, `\P`)
	cost.Steps, cost.Bytes = cost.Steps+200e3*classes, cost.Bytes+16e3*classes
	if strings.Contains(pattern, "(?") {
		wide := occurrences(pattern, `-\x{`)
		for rest, found := pattern, true; found; {
			if _, rest, found = strings.Cut(rest, "-"); rest != "" && rest[0] >= utf8.RuneSelf {
				wide++
			}
		}
		cost.Steps += 5e6 * wide
	}
	return cost
}

// regexShape is what the cost of a regular expression depends on.
type regexShape struct {
	instructions, groups float64
	refused              Cost
}

var regexShapes, _ = lru.New[string, regexShape](256) // it fails only for a size below one

func shapeOf(pattern string) regexShape {
	shape, known := regexShapes.Get(pattern)
	if known {
		return shape
	}
	parsing := parsingRegex(pattern)
	if parsing.Steps > maxSteps/2 || parsing.Bytes > 8*maxPatternBytes {
		return regexShape{refused: tooLarge}
	}
	if parsed, err := syntax.Parse(pattern, syntax.Perl); err == nil {
		shape = regexShape{instructions: instructions(parsed), groups: float64(parsed.MaxCap())}
		// Each instruction can be a thread, with its own copy of where every group is.
		if shape.instructions*(64+16*shape.groups) > maxPatternBytes {
			shape.refused = tooLarge
		}
	}
	regexShapes.Add(pattern, shape)
	return shape
}

func instructions(re *syntax.Regexp) float64 {
	count := 2.0
	if re.Op == syntax.OpLiteral {
		count = float64(len(re.Rune))
	}
	for _, sub := range re.Sub {
		count += instructions(sub)
	}
	if re.Op == syntax.OpRepeat {
		count *= float64(max(re.Min+1, re.Max)) / 2
	}
	return count
}

func matching(pattern, subject string) Cost {
	shape := shapeOf(pattern)
	if steps := matchSteps * shape.instructions * float64(len(subject)); steps <= notWorthRehearsing || shape.refused.Bytes > 0 {
		return shape.refused.plus(Cost{Steps: steps})
	}
	return Cost{rehearse: func(stop func() error) (Cost, error) {
		reader := &watchedReader{text: subject, stop: stop}
		regexp.MustCompile(pattern).MatchReader(reader)
		return Cost{}, reader.err
	}}
}

// finding is for all matches, each of which can read to the end of the subject.
func finding(pattern, subject, replacement string) Cost {
	shape, n := shapeOf(pattern), float64(len(subject))+1
	results := func(matches float64) float64 {
		return matches*(ValueBytes*(2+shape.groups)+float64(len(replacement))) + n*occurrences(replacement, "$")
	}
	worst := Cost{Steps: (matchSteps + shape.groups) * shape.instructions * n * n, Bytes: results(n)}
	if worst.Steps <= notWorthRehearsing && worst.Bytes <= MaxBytes/2 || shape.refused.Bytes > 0 || shape.instructions == 0 {
		return shape.refused
	}
	return Cost{rehearse: func(stop func() error) (Cost, error) {
		// A search that goes on from a place needs the rune before it, for ^ and \b.
		parsed, _ := syntax.Parse(pattern, syntax.Perl) // it has a shape
		onward, err := regexp.Compile(`\A(?s:..*?)(?:` + parsed.String() + `)`)
		if err != nil {
			return worst, nil
		}
		reader, matches := &watchedReader{text: subject, stop: stop}, 0.0
		for re, from := regexp.MustCompile(pattern), 0; results(matches) <= MaxBytes; re, matches = onward, matches+1 {
			reader.text = subject[from:]
			match := re.FindReaderSubmatchIndex(reader)
			if match == nil || reader.err != nil || from+match[1] == len(subject) {
				break
			}
			// Each search with onward passes at least one rune, so this always moves on.
			_, last := utf8.DecodeLastRuneInString(subject[:from+match[1]])
			if _, first := utf8.DecodeRuneInString(subject[from:]); re == onward {
				from += max(match[1]-last, first)
			} else {
				from += match[1] - last
			}
		}
		return Cost{Bytes: results(matches + 1)}, reader.err
	}}
}

// watchedReader ends early once stop gives an error.
type watchedReader struct {
	text string
	stop func() error
	read int
	err  error
}

func (r *watchedReader) ReadRune() (rune, int, error) {
	if r.read++; r.read%64 == 0 && r.err == nil {
		r.err = r.stop()
	}
	if r.text == "" || r.err != nil {
		return 0, 0, io.EOF
	}
	c, size := utf8.DecodeRuneInString(r.text)
	r.text = r.text[size:]
	return c, size, nil
}

// matchingTemplate puts the regular expression together as OPA will.
func matchingTemplate(o []*ast.Term) Cost {
	template, open, shut := text(o[0]), text(o[2]), text(o[3])
	if len(open) != 1 || len(shut) != 1 {
		return Cost{}
	}
	pattern, from, depth := "^", 0, 0
	if cost := parsingRegex(template); cost.Bytes > 8*maxPatternBytes {
		return tooLarge
	}
	for i := range len(template) {
		switch template[i] {
		case open[0]:
			if depth++; depth == 1 {
				pattern, from = pattern+regexp.QuoteMeta(template[from:i]), i+1
			}
		case shut[0]:
			if depth--; depth == 0 {
				pattern, from = pattern+"("+template[from:i]+")", i+1
			}
		}
	}
	return matching(pattern+regexp.QuoteMeta(template[from:])+"$", text(o[1]))
}
