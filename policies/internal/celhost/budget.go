package celhost

import (
	"errors"
	"regexp"
	"regexp/syntax"
	"strings"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
	lru "github.com/hashicorp/golang-lru/v2"
)

// Work is counted in bytes that are read or made.
const (
	budget = 64 << 20
	// perValue is what any value counts for, besides its text.
	perValue = 32
	// perInstruction is for compiling a regular expression.
	perInstruction = 256
	// perZone is for reading a time zone's file.
	perZone = 16 << 10
)

var errTooCostly = errors.New("a condition takes too much time or memory for this input")

func (e *evaluation) spend(amount int) (affordable bool) {
	e.budget -= min(amount, budget+1)
	return e.budget >= 0
}

// weigh counts a value with all that is in it, and stops once that is over the budget.
func (e *evaluation) weigh(value ref.Val) int {
	weight := 0
	var add func(ref.Val)
	add = func(value ref.Val) {
		weight += perValue
		switch v := value.(type) {
		case types.String, types.Bytes:
			weight += length(v)
		case hierarchy:
			for _, level := range v {
				weight += perValue + len(level)
			}
		case *types.Optional:
			if v.HasValue() {
				add(v.GetValue())
			}
		case traits.Iterable:
			mapper, isMap := v.(traits.Mapper)
			for element := range elements(v) {
				if weight > e.budget {
					return
				}
				if add(element); isMap {
					add(mapper.Get(element))
				}
			}
		}
	}
	add(value)
	return weight
}

// length is in bytes for text, and in elements for a collection.
func length(value ref.Val) int {
	switch v := value.(type) {
	case types.String:
		return len(v)
	case traits.Sizer:
		size, _ := v.Size().(types.Int)
		return int(size)
	}
	return 0
}

// price bounds the work of a call from its operands.
func (e *evaluation) price(function string, args []ref.Val) int {
	if len(args) == 0 {
		return perValue
	}
	total := 0
	for _, arg := range args {
		switch arg.(type) {
		case traits.MutableLister, traits.MutableMapper: // a macro's result so far, which has been paid for
		case traits.Iterable:
			if function != "size" {
				total += e.weigh(arg)
			}
		default:
			total += e.weigh(arg)
		}
	}

	first, last := length(args[0]), length(args[len(args)-1])
	switch function {
	case "lists.range":
		count, _ := args[0].(types.Int)
		return total + int(min(max(count, 0), budget))*perValue
	case "split", "hierarchy":
		return total + first*perValue/2
	case "format":
		return total * 16
	case "join", "indexOf", "lastIndexOf":
		if len(args) > 1 {
			return total + first*length(args[1])
		}
	case "replace":
		if text, isText := args[0].(types.String); isText && len(args) > 2 {
			old, _ := args[1].(types.String)
			return total + strings.Count(string(text), string(old))*length(args[2])
		}
	case "regex.extract", "regex.extractAll", "regex.replace":
		// Each match may start a scan of the rest, and each \1 may repeat all of the text.
		if len(args) > 1 {
			size := patternSize(args[1])
			return total + size*perInstruction + min(first*size, budget)*(1+first/256) + first*(perValue+length(args[min(2, len(args)-1)]))
		}
	case "distinct", "except", "intersect", "hasIntersection", "has_intersection", "isSubset", "is_subset",
		"sets.contains", "sets.equivalent", "sets.intersects":
		return total + min(first, last)*total/8
	case "getDate", "getDayOfMonth", "getDayOfWeek", "getDayOfYear", "getFullYear", "getHours", "getMilliseconds",
		"getMinutes", "getMonth", "getSeconds":
		return total + (len(args)-1)*perZone
	}
	return total
}

const (
	maxPattern = 16 << 10
	// Patterns of up to smallPattern instructions are kept once compiled.
	smallPattern = 2048
)

// patternSize is about the number of instructions that a regular expression compiles to.
func patternSize(pattern ref.Val) int {
	text, _ := pattern.(types.String)
	if len(text) > maxPattern {
		return budget
	}
	parsed, err := syntax.Parse(string(text), syntax.Perl)
	if err != nil {
		return len(text)
	}
	var size func(*syntax.Regexp) int
	size = func(r *syntax.Regexp) int {
		total := 1
		if r.Op == syntax.OpLiteral {
			total = len(r.Rune)
		}
		for _, sub := range r.Sub {
			total += size(sub) * max(1, r.Min, r.Max)
		}
		return min(total, budget)
	}
	return size(parsed) + len(text)
}

type pattern struct {
	*regexp.Regexp
	size int
}

var patterns, _ = lru.New[string, pattern](256)

// matches is CEL's own, except that it keeps what it has compiled.
func (e *evaluation) matches(args []ref.Val) ref.Val {
	text, isText := args[0].(types.String)
	source, isPattern := args[len(args)-1].(types.String)
	if !isText || !isPattern || len(args) != 2 {
		return nil
	}
	p, found := patterns.Get(string(source))
	if !found {
		if p.size = patternSize(source); !e.spend(p.size * perInstruction) {
			return types.WrapErr(errTooCostly)
		}
		var err error
		if p.Regexp, err = regexp.Compile(string(source)); err != nil {
			return types.WrapErr(err)
		}
		if p.size <= smallPattern {
			patterns.Add(string(source), p)
		}
	}
	if !e.spend(len(text) * p.size) {
		return types.WrapErr(errTooCostly)
	}
	return types.Bool(p.MatchString(string(text)))
}
