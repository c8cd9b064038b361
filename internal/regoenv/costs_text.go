package regoenv

import (
	"math"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"go.yaml.in/yaml/v3"
)

func occurrences(s, part string) float64 { return float64(strings.Count(s, part)) }

// separators counts the bytes of s that are among the given ones.
func separators(s, among string) (count float64) {
	for i := range len(among) {
		count += occurrences(s, among[i:i+1])
	}
	return count
}

// eachText visits the strings in a value, keys included.
func eachText(term *ast.Term, visit func(string)) {
	visit(text(term))
	object, _ := term.Value.(ast.Object)
	for _, m := range members(term) {
		if eachText(m, visit); object != nil {
			eachText(object.Get(m), visit)
		}
	}
}

// separatedBy is for a parser that makes a value for each separator.
func separatedBy(among string) Estimate {
	return func(o []*ast.Term) (cost Cost) {
		for _, operand := range o {
			cost.Bytes += 2 * ValueBytes * separators(text(operand), among)
		}
		return cost
	}
}

func splitting(o []*ast.Term) Cost {
	return Cost{Bytes: ValueBytes * occurrences(text(o[0]), text(o[1]))}
}

// searching compares from each place where the first byte is right.
func searching(o []*ast.Term) Cost {
	places := occurrences(text(o[0]), text(o[1])[:min(len(text(o[1])), 1)])
	return Cost{Steps: places * length(o[1]), Bytes: places * ValueBytes / max(length(o[1]), 1)}
}

func trimming(o []*ast.Term) Cost { return Cost{Steps: length(o[0]) * length(o[1]) / 4} }

func replacing(o []*ast.Term) (cost Cost) {
	var longest float64
	olds := members(o[0])
	if cost.Steps = length(o[1]) * float64(len(olds)) / 4; cost.Steps > maxSteps {
		return cost
	}
	for _, old := range olds {
		if replacement := o[0].Get(old); replacement != nil && text(old) == "" {
			cost.Bytes += (length(o[1]) + 1) * length(replacement)
		} else if replacement != nil {
			cost.Bytes += occurrences(text(o[1]), text(old)) * length(replacement)
		}
		longest = max(longest, length(old))
		cost.Bytes += 2048 // a node of the trie
	}
	cost.Steps += length(o[1]) * longest
	return cost
}

// formatting allows for widths, and for verbs that name an operand again.
func formatting(o []*ast.Term) (cost Cost) {
	const widest = 1e7 // fmt reads no greater width
	format := text(o[0])
	for rest := format; ; {
		_, verb, found := strings.Cut(rest, "%")
		if !found {
			return cost
		}
		rest = strings.TrimLeft(verb, "+-# 0123456789.*[]")
		verb = verb[:len(verb)-len(rest)]
		var width float64
		for _, c := range verb + " " {
			switch {
			case c >= '0' && c <= '9':
				width = min(10*width+float64(c-'0'), widest)
				continue
			case c == '*':
				width = widest / 10
			case c == '[' && cost.Bytes <= MaxBytes:
				width += sizeOf(o[1]).bytes()
			}
			cost.Bytes, width = cost.Bytes+width, 0
		}
	}
}

// pointing is for paths, each segment of which becomes an object.
func pointing(o []*ast.Term) (cost Cost) {
	eachText(o[1], func(path string) { cost.Bytes += 8 * ValueBytes * occurrences(path, "/") })
	return cost.plus(gathering(1)(o))
}

// patching allows for each copy to double the document.
func patching(o []*ast.Term) Cost {
	operations, whole := members(o[1]), sizeOf(o[0]).bytes()+sizeOf(o[1]).bytes()
	for _, operation := range operations {
		if text(member(operation, "op")) == "copy" {
			whole *= 2
		}
	}
	return pointing(o).plus(Cost{Steps: float64(len(operations)) * whole / 8, Bytes: whole})
}

func indenting(o []*ast.Term) Cost {
	s := sizeOf(o[0])
	return Cost{Bytes: 2 * s.values * (length(member(o[1], "prefix")) + float64(s.depth)*max(length(member(o[1], "indent")), 1))}
}

func encodingQuery(o []*ast.Term) (cost Cost) {
	for _, key := range members(o[0]) {
		if values := o[0].Get(key); values != nil {
			cost.Bytes += 3 * length(key) * float64(len(members(values)))
		}
	}
	return cost
}

// YAML's library keeps about this much for each value, and compares each key of a mapping with every other.
const (
	yamlValueBytes = 1024
	yamlValueSteps = 3000
	yamlKeySteps   = 4
)

func writingYAML(o []*ast.Term) Cost {
	s, lines, keys := sizeOf(o[0]), 0.0, 0.0
	eachText(o[0], func(s string) { lines += 1 + separators(s, " \n") })
	ast.WalkTerms(o[0], func(term *ast.Term) bool {
		if object, isObject := term.Value.(ast.Object); isObject {
			keys += math.Pow(float64(object.Len()), 2)
		}
		return false
	})
	return Cost{Steps: yamlValueSteps*s.values + yamlKeySteps*keys, Bytes: yamlValueBytes*s.values + 4*lines*float64(s.depth)}
}

// readingYAML counts what an alias stands for each time that it is used.
func readingYAML(o []*ast.Term) Cost {
	values := separators(text(o[0]), ",:-[{?\n")
	parsing := Cost{Steps: yamlValueSteps*values + 20*length(o[0]), Bytes: yamlValueBytes * values}
	if parsing.Steps > maxSteps || parsing.Bytes > MaxBytes {
		return parsing
	}
	costs := map[*yaml.Node]Cost{}
	var expand func(node *yaml.Node) Cost
	expand = func(node *yaml.Node) Cost {
		if node.Alias != nil {
			return costs[node.Alias] // an anchor comes before its uses
		}
		cost := Cost{Steps: yamlValueSteps, Bytes: ValueBytes + float64(len(node.Value))}
		if node.Kind == yaml.MappingNode {
			cost.Steps += yamlKeySteps * math.Pow(float64(len(node.Content)/2), 2)
		}
		for _, child := range node.Content {
			cost = cost.plus(expand(child))
		}
		if node.Anchor != "" {
			costs[node] = cost
		}
		return cost
	}
	for decoder := yaml.NewDecoder(strings.NewReader(text(o[0]))); ; {
		var document yaml.Node
		if decoder.Decode(&document) != nil {
			return parsing
		}
		parsing = parsing.plus(expand(&document))
	}
}

func graphQLTokens(operand *ast.Term) float64 {
	if _, isString := operand.Value.(ast.String); !isString {
		return sizeOf(operand).values / 4
	}
	return float64(len(strings.Fields(text(operand)))) + separators(text(operand), "{([:,@$!|&")
}

func readingGraphQL(o []*ast.Term) (cost Cost) {
	for _, operand := range o {
		tokens := graphQLTokens(operand)
		cost = cost.plus(Cost{Steps: 10_000 * tokens, Bytes: 2048 * tokens})
	}
	return cost
}

// validatingGraphQL allows for comparing each field with each, and for the
// definitions that a validated query repeats: of a field's type, and of fragments that spread others.
func validatingGraphQL(o []*ast.Term) Cost {
	var spreads float64
	eachText(o[0], func(s string) { spreads += occurrences(s, "...") - occurrences(s, "... on ") })
	first, schema := graphQLTokens(o[0]), graphQLTokens(o[len(o)-1])
	if len(o) == 1 {
		return readingGraphQL(o).plus(Cost{Steps: first * first})
	}
	expanded := first * math.Pow(3, spreads/3)
	return readingGraphQL(o).plus(Cost{Steps: 20 * expanded * (first + schema), Bytes: 2048 * expanded})
}

// decoding is for tokens and certificates, which can hold a value in every few bytes.
func decoding(o []*ast.Term) Cost { return Cost{Bytes: ValueBytes / 2 * length(o[0])} }

// keyText returns the length of all text in an operand, and of the longest part that can be one key.
func keyText(operand *ast.Term) (total, longest float64) {
	eachText(operand, func(s string) {
		total += float64(len(s))
		for part := range strings.SplitSeq(s, "-----") {
			for field := range strings.SplitSeq(part, `"`) {
				longest = max(longest, float64(len(field)))
			}
		}
	})
	return total, longest
}

// verifying takes the square of a key's length, for each key.
func verifying(o []*ast.Term) Cost {
	cost := decoding(o)
	for _, operand := range o {
		total, longest := keyText(operand)
		if operand == o[0] && len(o) > 1 && !strings.Contains(text(operand), "-----") && strings.Contains(text(operand), ".") {
			longest = 0 // a token, not a key
		}
		cost.Steps += total * (1000 + longest/8)
	}
	return cost
}

// signing takes the cube of a key's length.
func signing(operand int) Estimate {
	return func(o []*ast.Term) Cost {
		total, longest := keyText(o[operand])
		return decoding(o).plus(Cost{Steps: total * longest * longest / 400})
	}
}
