package opawasm

import (
	"encoding/binary"
	"errors"
	"strconv"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/berth/berth/host/internal/policy/opawasm/mend"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/internal/regoenv"
)

// Values cross as the runtime's own structures. Its text forms would be slower,
// and cannot hold bytes that are not UTF-8. In 32-bit words, after the tag's:
//
//	string   length, address
//	array    address of {index, value} pairs, length, capacity
//	object   address of buckets, their count, length; a bucket is a chain of {key, value, next}
//	set      the same, with chains of {value, next}
const word = 4

var (
	le          = binary.LittleEndian
	errBadValue = errors.New("the module passed a damaged value")
)

// reader copies values out of an instance, within the limits. It traps on any failure.
type reader struct {
	inst   *sandbox.Instance
	values int
	bytes  int
	// origins says where each container came from, so that a result can share it.
	origins map[*ast.Term]uint32
}

func (r *reader) word(address, index uint32) uint32 {
	return le.Uint32(r.inst.MustView(uint64(address)+word*uint64(index), word))
}

func (r *reader) tag(address uint32) byte { return r.inst.MustView(uint64(address), 1)[0] }

// spend counts one value.
func (r *reader) spend(textBytes uint32) {
	if r.bytes += regoenv.ValueBytes + int(textBytes); r.bytes > regoenv.MaxBytes {
		r.inst.Trap(regoenv.ErrTooLarge)
	}
	if r.values++; r.values%64 == 0 { // filling a set is slow if its members' hashes are alike
		if err := r.inst.Err(); err != nil {
			r.inst.Trap(err)
		}
	}
}

func (r *reader) text(address, length uint32) string {
	r.spend(length)
	return string(r.inst.MustView(uint64(address), uint64(length)))
}

func (r *reader) number(address uint32) ast.Number {
	if fields := r.inst.MustView(uint64(address), 4*word); fields[1] == mend.NumberAsInt {
		r.spend(0)
		return ast.Number(strconv.FormatInt(int64(le.Uint64(fields[2*word:])), 10))
	}
	return ast.Number(r.text(r.word(address, 2), r.word(address, 3)))
}

func (r *reader) term(address uint32, depth int) *ast.Term {
	switch r.tag(address) {
	case mend.TagNull:
		r.spend(0)
		return ast.InternedNullTerm
	case mend.TagBoolean, mend.TagConstantBoolean:
		r.spend(0)
		return ast.InternedTerm(r.inst.MustView(uint64(address), 2)[1] != 0)
	case mend.TagNumber:
		return ast.NewTerm(r.number(address))
	case mend.TagString, mend.TagConstantString:
		return ast.StringTerm(r.text(r.word(address, 2), r.word(address, 1)))
	}
	if r.spend(0); depth >= regoenv.MaxDepth {
		r.inst.Trap(regoenv.ErrTooDeep)
	}
	term := ast.NewTerm(r.container(address, depth+1))
	if r.origins == nil {
		r.origins = map[*ast.Term]uint32{}
	}
	r.origins[term] = address
	return term
}

func (r *reader) container(address uint32, depth int) ast.Value {
	switch r.tag(address) {
	case mend.TagArray:
		pairs, length := r.word(address, 1), r.word(address, 2)
		members := make([]*ast.Term, 0, min(length, 1024))
		for i := range length {
			members = append(members, r.term(r.word(pairs, 2*i+1), depth))
		}
		return ast.NewArray(members...)
	case mend.TagSet:
		set := ast.NewSet()
		r.eachEntry(address, func(entry uint32) { set.Add(r.term(r.word(entry, 0), depth)) })
		return set
	case mend.TagObject:
		object := ast.NewObject()
		r.eachEntry(address, func(entry uint32) { object.Insert(r.term(r.word(entry, 0), depth), r.term(r.word(entry, 1), depth)) })
		return object
	}
	r.inst.Trap(errBadValue)
	return nil
}

// eachEntry visits those of a set or an object. Each begins with its key.
func (r *reader) eachEntry(address uint32, visit func(entry uint32)) {
	next := uint32(1)
	if r.tag(address) == mend.TagObject {
		next = 2
	}
	buckets := r.word(address, 1)
	for bucket := range r.word(address, 2) {
		r.bytes += word
		for entry := r.word(buckets, bucket); entry != 0; entry = r.word(entry, next) {
			visit(entry)
		}
	}
}
