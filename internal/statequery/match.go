package statequery

import (
	"cmp"
	"encoding/json"
	"math/big"
	"slices"
	"strings"

	"github.com/berth/berth/internal/filter"
)

// kind is a JSON type, in the order in which they sort.
type kind uint8

const (
	missing kind = iota // or null
	boolean
	number
	text
	structured
)

// numberBits tells apart any two numbers of up to 75 digits.
const numberBits = 256

// value is an attribute, or what one is compared with.
type value struct {
	kind   kind
	text   string // also of a boolean
	number *big.Float
}

func valueOf(raw []byte) (v value) {
	switch {
	case len(raw) == 0 || raw[0] == 'n':
	case raw[0] == '{' || raw[0] == '[':
		v.kind = structured
	case raw[0] == 't' || raw[0] == 'f':
		v.kind, v.text = boolean, string(raw)
	case raw[0] == '"':
		v.kind = text
		_ = json.Unmarshal(raw, &v.text) // it has been read as JSON once already
	default:
		if parsed, _, err := big.ParseFloat(string(raw), 10, numberBits, big.ToNearestEven); err == nil {
			v.kind, v.number = number, parsed
		}
	}
	return v
}

func (v value) compare(other value) int {
	if v.kind == number && other.kind == number {
		return v.number.Cmp(other.number)
	}
	return cmp.Or(cmp.Compare(v.kind, other.kind), strings.Compare(v.text, other.text))
}

type object map[string]json.RawMessage

// document is an entry whose value is read as JSON once something asks.
type document struct {
	raw     []byte
	id      string
	members object
}

func documentOf(entry Entry, prefix string) *document {
	return &document{raw: entry.Value, id: strings.TrimPrefix(entry.Key, prefix)}
}

// attribute takes a name with dots for a path, unless a member has that very name.
// Without a member "id", the id is the key after the query's prefix.
func (d *document) attribute(name string) value {
	if d.members == nil && (json.Unmarshal(d.raw, &d.members) != nil || d.members == nil) {
		d.members = object{}
	}
	found := d.members.find(name)
	if found.kind == missing && name == "id" {
		return value{kind: text, text: d.id}
	}
	return found
}

func (o object) find(name string) value {
	if raw, there := o[name]; there {
		return valueOf(raw)
	}
	var inner object
	if first, rest, nested := strings.Cut(name, "."); nested && json.Unmarshal(o[first], &inner) == nil {
		return inner.find(rest)
	}
	return value{}
}

type predicate func(*document) bool

var orders = map[filter.Op]func(int) bool{
	filter.Lt: func(c int) bool { return c < 0 }, filter.Lte: func(c int) bool { return c <= 0 },
	filter.Gt: func(c int) bool { return c > 0 }, filter.Gte: func(c int) bool { return c >= 0 },
}

// compile reads the filter's values once. Values of unlike types are unequal, and neither is the greater.
func compile(e filter.Expr) predicate {
	if e.Field == "" {
		return combine(e)
	}
	wanted := make([]value, len(e.Values))
	for i, raw := range e.Values {
		wanted[i] = valueOf([]byte(raw))
	}
	slices.SortFunc(wanted, value.compare)
	ordered := orders[e.Op]
	return func(d *document) bool {
		have := d.attribute(e.Field)
		if ordered != nil {
			return have.kind == wanted[0].kind && have.kind != missing && ordered(have.compare(wanted[0]))
		}
		_, equal := slices.BinarySearchFunc(wanted, have, value.compare)
		return have.kind != missing && equal == (e.Op != filter.Ne)
	}
}

func combine(e filter.Expr) predicate {
	operands := make([]predicate, len(e.Operands))
	for i, operand := range e.Operands {
		operands[i] = compile(operand)
	}
	anyIs := func(d *document, outcome bool) bool {
		return slices.ContainsFunc(operands, func(holds predicate) bool { return holds(d) == outcome })
	}
	switch e.Op {
	case filter.Everything.Op:
		return func(d *document) bool { return !anyIs(d, false) }
	case filter.Nothing.Op:
		return func(d *document) bool { return anyIs(d, true) }
	default:
		return func(d *document) bool { return !anyIs(d, true) }
	}
}
