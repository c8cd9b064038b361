package opawasm

import (
	"fmt"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/util"

	"github.com/berth/berth/host/internal/policy/opawasm/mend"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/internal/regoenv"
)

const (
	// maxNumberText bounds a number that is compared, which can take the square of its length.
	maxNumberText = 20_000
	// maxOrdered is how many keys an evaluation keeps in order before it forgets them.
	maxOrdered = 1 << 18
)

var errLongNumber = fmt.Errorf("%w: a number has more than %d digits", regoenv.ErrLimit, maxNumberText)

// serveRuntime does the parts of OPA's runtime that mending has sent to the host.
func (s *instance) serveRuntime(inst *sandbox.Instance, number uint32, args [maxOperands]uint32) uint32 {
	r := reader{inst: inst}
	switch number {
	case mend.CompareNumbers:
		a, b := r.number(args[0]), r.number(args[1])
		if max(len(a), len(b)) > maxNumberText {
			inst.Trap(errLongNumber)
		}
		return uint32(ast.NumberCompare(a, b))
	case mend.ParseInt:
		value, isInt := util.Atoi64(r.text(args[0], args[1]))
		if !isInt {
			return 1
		}
		le.PutUint64(inst.MustView(uint64(args[2]), 8), uint64(value))
	case mend.ParseFloat:
		le.PutUint64(inst.MustView(uint64(args[2]), 8), floatBits(r.text(args[0], args[1])))
	case mend.NextInOrder:
		return s.nextInOrder(&r, args[0], args[1])
	case mend.DataKey:
		return s.dataKey(&r, args[0], args[1])
	}
	return 0
}

// place is a key in a container, by their addresses. The key 0 comes before all others.
type place struct{ container, key uint32 }

// nextInOrder sorts a container's keys as the interpreter does. No container changes once a loop can see it.
func (s *instance) nextInOrder(r *reader, container, previous uint32) uint32 {
	if next, known := s.order[place{container, previous}]; known {
		return next
	}
	type key struct {
		*ast.Term
		address uint32
	}
	var keys []key
	r.eachEntry(container, func(entry uint32) {
		address := r.word(entry, 0)
		keys = append(keys, key{r.term(address, 1), address})
	})
	slices.SortFunc(keys, func(a, b key) int { return a.Value.Compare(b.Value) })

	if s.order == nil || len(s.order) > maxOrdered {
		s.order = make(map[place]uint32, len(keys)+1)
	}
	at := place{container, 0}
	for _, k := range keys {
		s.order[at], at.key = k.address, k.address
	}
	s.order[at] = 0
	return s.order[place{container, previous}]
}

// dataKey returns the key that the interpreter's store would look for.
func (s *instance) dataKey(r *reader, container, key uint32) uint32 {
	if uint64(container) >= s.heap { // `with` has put it there, and the store is not asked
		return 0
	}
	w := writer{inst: r.inst, state: s}
	switch tag := r.tag(key); {
	case tag == mend.TagNumber && r.tag(container) == mend.TagObject:
		return w.term(ast.StringTerm(string(r.number(key))), 1)
	case tag == mend.TagString, tag == mend.TagConstantString:
		if index, isInt := util.Atoi(string(r.term(key, 1).Value.(ast.String))); isInt {
			return w.term(ast.InternedTerm(index), 1)
		}
	}
	return 0
}
