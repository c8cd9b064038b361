package regoenv

import (
	"math"
	"math/big"
	"net"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
)

// estimates has every builtin that can take more than a few times the size of
// its operands. The test lists the others, and fails for one that is in neither.
var estimates = map[string]Estimate{
	"concat": func(o []*ast.Term) Cost { return Cost{Bytes: length(o[0]) * float64(len(members(o[1])))} },
	"replace": func(o []*ast.Term) Cost {
		return Cost{Bytes: occurrences(text(o[0]), text(o[1])) * length(o[2])}
	},
	"strings.replace_n": replacing,
	"split":             splitting,
	"strings.split_n":   splitting,
	"indexof":           searching,
	"indexof_n":         searching,
	"trim":              trimming,
	"trim_left":         trimming,
	"trim_right":        trimming,
	"sprintf":           formatting,

	"glob.match":                       globbing,
	"regex.globs_match":                intersectingGlobs,
	"regex.is_valid":                   func(o []*ast.Term) Cost { return parsingRegex(text(o[0])) },
	"regex.match":                      func(o []*ast.Term) Cost { return matching(text(o[0]), text(o[1])) },
	"re_match":                         func(o []*ast.Term) Cost { return matching(text(o[0]), text(o[1])) },
	"regex.template_match":             matchingTemplate,
	"regex.split":                      func(o []*ast.Term) Cost { return finding(text(o[0]), text(o[1]), "") },
	"regex.find_n":                     func(o []*ast.Term) Cost { return finding(text(o[0]), text(o[1]), "") },
	"regex.find_all_string_submatch_n": func(o []*ast.Term) Cost { return finding(text(o[0]), text(o[1]), "") },
	"regex.replace":                    func(o []*ast.Term) Cost { return finding(text(o[1]), text(o[0]), text(o[2])) },

	"numbers.range":      func(o []*ast.Term) Cost { return counting(o[0], o[1], 1) },
	"numbers.range_step": func(o []*ast.Term) Cost { return counting(o[0], o[1], max(magnitude(o[2]), 1)) },
	"bits.lsh":           func(o []*ast.Term) Cost { return Cost{Steps: squareIfLong(magnitude(o[1]) / 3)} },
	"product":            multiplying,
	"units.parse":        parsingAmount,
	"units.parse_bytes":  parsingAmount,

	"net.cidr_expand":           expandingCIDR,
	"net.cidr_contains_matches": func(o []*ast.Term) Cost { return pairs(o[0], o[1], Cost{Steps: 1000, Bytes: 2 * ValueBytes}) },
	"net.cidr_merge":            func(o []*ast.Term) Cost { return pairs(o[0], o[0], Cost{Steps: 2}) },

	"cast_set":              gathering(0),
	"object.filter":         gathering(1),
	"object.remove":         gathering(1),
	"object.subset":         subsetting,
	"graph.reachable":       reaching,
	"graph.reachable_paths": listingPaths,
	"walk":                  walking,

	"json.unmarshal":            separatedBy(",:[{"),
	"json.filter":               pointing,
	"json.remove":               pointing,
	"json.patch":                patching,
	"json.marshal_with_options": indenting,
	"yaml.marshal":              writingYAML,
	"yaml.unmarshal":            readingYAML,
	"yaml.is_valid":             readingYAML,
	"urlquery.decode_object":    separatedBy("&"),
	"urlquery.encode_object":    encodingQuery,
	"semver.compare":            separatedBy("."),
	"semver.is_valid":           separatedBy("."),
	"time.parse_duration_ns":    func(o []*ast.Term) Cost { return Cost{Bytes: 4096 * length(o[0])} },

	"graphql.parse_query":      readingGraphQL,
	"graphql.parse_schema":     readingGraphQL,
	"graphql.schema_is_valid":  validatingGraphQL,
	"graphql.is_valid":         validatingGraphQL,
	"graphql.parse":            validatingGraphQL,
	"graphql.parse_and_verify": validatingGraphQL,

	"io.jwt.decode":                                          decoding,
	"io.jwt.decode_verify":                                   verifying,
	"io.jwt.encode_sign":                                     signing(2),
	"io.jwt.encode_sign_raw":                                 signing(2),
	"crypto.parse_private_keys":                              signing(0),
	"crypto.x509.parse_rsa_private_key":                      signing(0),
	"crypto.x509.parse_keypair":                              signing(1),
	"crypto.x509.parse_certificates":                         decoding,
	"crypto.x509.parse_certificate_request":                  decoding,
	"crypto.x509.parse_and_verify_certificates":              verifying,
	"crypto.x509.parse_and_verify_certificates_with_options": verifying,
	"io.jwt.verify_eddsa":                                    verifying,
	"io.jwt.verify_es256":                                    verifying,
	"io.jwt.verify_es384":                                    verifying,
	"io.jwt.verify_es512":                                    verifying,
	"io.jwt.verify_ps256":                                    verifying,
	"io.jwt.verify_ps384":                                    verifying,
	"io.jwt.verify_ps512":                                    verifying,
	"io.jwt.verify_rs256":                                    verifying,
	"io.jwt.verify_rs384":                                    verifying,
	"io.jwt.verify_rs512":                                    verifying,
}

func counting(from, to *ast.Term, step float64) Cost {
	a, _ := from.Value.(ast.Number)
	b, _ := to.Value.(ast.Number)
	x, isNumber := new(big.Rat).SetString(string(a))
	y, isNumberToo := new(big.Rat).SetString(string(b))
	if !isNumber || !isNumberToo {
		return Cost{}
	}
	distance, _ := x.Sub(x, y).Float64()
	count, width := math.Abs(distance)/step+1, max(digits(string(a)), digits(string(b)))
	return Cost{Steps: count * (200 + squareIfLong(width)), Bytes: count * (ValueBytes + width)}
}

func multiplying(o []*ast.Term) Cost {
	var total float64
	for _, factor := range members(o[0]) {
		if n, isNumber := factor.Value.(ast.Number); isNumber {
			total += digits(string(n))
		}
	}
	return Cost{Steps: squareIfLong(total)}
}

func parsingAmount(o []*ast.Term) Cost {
	return Cost{Steps: squareIfLong(digits(strings.ReplaceAll(text(o[0]), `"`, "")))}
}

func expandingCIDR(o []*ast.Term) Cost {
	_, network, err := net.ParseCIDR(text(o[0]))
	if err != nil {
		return Cost{}
	}
	ones, bits := network.Mask.Size()
	return Cost{Bytes: math.Ldexp(2*ValueBytes, bits-ones)}
}

// pairs is for work on each member of one operand with each of another.
func pairs(a, b *ast.Term, each Cost) Cost {
	count := float64(max(len(members(a)), 1)) * float64(max(len(members(b)), 1))
	return Cost{Steps: count * each.Steps, Bytes: count * each.Bytes}
}

// gathering is for putting an operand's members in a set. OPA gives one hash
// to all numbers with the same whole part, and to arrays in any order.
func gathering(operand int) Estimate {
	return func(o []*ast.Term) Cost {
		alike, steps := map[int]float64{}, 0.0
		for _, m := range members(o[operand]) {
			if _, isString := m.Value.(ast.String); !isString {
				steps += 50 * alike[m.Value.Hash()]
				alike[m.Value.Hash()]++
			}
		}
		return Cost{Steps: steps}
	}
}

func subsetting(o []*ast.Term) Cost {
	return Cost{Steps: 10 * longestArray(o[0]) * sizeOf(o[1]).values}
}

func longestArray(term *ast.Term) (longest float64) {
	switch v := term.Value.(type) {
	case *ast.Array:
		return float64(v.Len())
	case ast.Object:
		v.Foreach(func(_, member *ast.Term) { longest = max(longest, longestArray(member)) })
	}
	return longest
}

func walking(o []*ast.Term) Cost {
	s := sizeOf(o[0])
	return Cost{Bytes: s.values * (2*ValueBytes + 16*float64(s.depth))}
}

// reaching follows OPA's search, which queues a node again each time that it is met before its turn.
func reaching(o []*ast.Term) (cost Cost) {
	graph, isObject := o[0].Value.(ast.Object)
	if cost = gathering(0)(o); !isObject || cost.Steps > maxSteps {
		return cost
	}
	reached := ast.NewSet()
	for queue := append([]*ast.Term(nil), members(o[1])...); len(queue) > 0 && cost.Steps <= maxSteps; queue = queue[1:] {
		if edges := graph.Get(queue[0]); edges != nil {
			for _, next := range members(edges) {
				if cost.Steps += 150 + length(next); !reached.Contains(next) {
					queue = append(queue, next)
				}
			}
			reached.Add(queue[0])
		}
	}
	return cost
}

// listingPaths follows every path, until there are too many.
func listingPaths(o []*ast.Term) (cost Cost) {
	graph, isObject := o[0].Value.(ast.Object)
	if !isObject {
		return cost
	}
	var path []*ast.Term
	var follow func(node *ast.Term)
	follow = func(node *ast.Term) {
		if cost.Bytes += ValueBytes * float64(1+len(path)); cost.Bytes > MaxBytes {
			return
		}
		edges := graph.Get(node)
		for i := 1; i < len(path) && edges != nil; i++ { // OPA lets the first come once more
			if path[i].Equal(node) {
				return
			}
		}
		if edges != nil {
			path = append(path, node)
			for _, next := range members(edges) {
				follow(next)
			}
			path = path[:len(path)-1]
		}
	}
	for _, start := range members(o[1]) {
		follow(start)
	}
	return cost
}
