package opawasm

import (
	"context"
	"math"
	"math/bits"
	"strconv"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/berth/berth/host/internal/policy/opawasm/mend"
	"github.com/berth/berth/host/internal/sandbox"
	"github.com/berth/berth/internal/regoenv"
)

// arena is memory that the runtime has given the host for one evaluation. The runtime never frees a builtin's result.
type arena struct {
	next, left uint32
	stack      [1]uint64
}

// writer copies a value into an instance. It traps on any failure.
type writer struct {
	inst    *sandbox.Instance
	state   *instance
	origins map[*ast.Term]uint32
}

func (w *writer) allocate(size int) (address uint32) {
	const chunk = 1024
	if size > regoenv.MaxBytes {
		w.inst.Trap(regoenv.ErrTooLarge)
	}
	a, aligned := &w.state.arena, uint32(size+word-1)&^(word-1)
	if aligned > a.left {
		if err := w.inst.Err(); err != nil {
			w.inst.Trap(err)
		}
		a.left = max(aligned, chunk)
		a.stack[0] = uint64(a.left)
		if err := w.inst.Call(context.Background(), "opa_malloc", a.stack[:]); err != nil {
			w.inst.Trap(err)
		}
		a.next = uint32(a.stack[0])
	}
	address, a.next, a.left = a.next, a.next+aligned, a.left-aligned
	return address
}

func (w *writer) put(address uint32, words ...uint32) {
	view := w.inst.MustView(uint64(address), word*uint64(len(words)))
	for i, value := range words {
		le.PutUint32(view[word*i:], value)
	}
}

func (w *writer) words(words ...uint32) uint32 {
	address := w.allocate(word * len(words))
	w.put(address, words...)
	return address
}

func (w *writer) text(text string) uint32 {
	address := w.allocate(len(text) + 1) // the runtime copies a terminator that it does not look at
	copy(w.inst.MustView(uint64(address), uint64(len(text))), text)
	return address
}

func (w *writer) term(term *ast.Term, depth int) uint32 {
	if address, shared := w.origins[term]; shared {
		return address
	}
	if depth > regoenv.MaxDepth {
		w.inst.Trap(regoenv.ErrTooDeep)
	}
	switch v := term.Value.(type) {
	case ast.Null:
		return w.words(mend.TagNull)
	case ast.Boolean:
		if v {
			return w.words(mend.TagBoolean | 1<<8)
		}
		return w.words(mend.TagBoolean)
	case ast.Number:
		return w.words(mend.TagNumber|mend.NumberAsText<<8, 0, w.text(string(v)), uint32(len(v)), 0)
	case ast.String:
		return w.words(mend.TagString, uint32(len(v)), w.text(string(v)))
	case *ast.Array:
		length := uint32(v.Len())
		pairs := w.allocate(2 * word * v.Len())
		for i := range length {
			w.put(pairs+2*word*i, w.words(mend.TagNumber|mend.NumberAsInt<<8, 0, i, 0), w.term(v.Elem(int(i)), depth+1))
		}
		return w.words(mend.TagArray, pairs, length, length)
	case ast.Set:
		return w.table(mend.TagSet, v.Slice(), func(key *ast.Term, next uint32) uint32 {
			return w.words(w.term(key, depth+1), next)
		})
	case ast.Object:
		return w.table(mend.TagObject, v.Keys(), func(key *ast.Term, next uint32) uint32 {
			return w.words(w.term(key, depth+1), w.term(v.Get(key), depth+1), next)
		})
	}
	w.inst.Trap(errBadValue)
	return 0
}

func (w *writer) table(tag uint32, keys []*ast.Term, entry func(key *ast.Term, next uint32) uint32) uint32 {
	buckets := make([]uint32, 1) // which is right whatever the module's hashes are
	if w.state.mended {
		buckets = make([]uint32, 2<<bits.Len(uint(len(keys))))
	}
	for _, key := range keys {
		bucket := &buckets[hash(key.Value)%uint32(len(buckets))]
		*bucket = entry(key, *bucket)
	}
	// A table that grows frees its buckets, so they come after the header of an empty block.
	const header = 3
	address := w.words(append(make([]uint32, header, header+len(buckets)), buckets...)...) + header*word
	return w.words(tag, address, uint32(len(buckets)), uint32(len(keys)))
}

// hash is the runtime's.
func hash(value ast.Value) (sum uint32) {
	add := func(member *ast.Term) { sum += hash(member.Value) }
	switch v := value.(type) {
	case ast.Boolean:
		if !v {
			return 1
		}
	case ast.Number:
		return fnv(string(le.AppendUint64(nil, floatBits(string(v)))))
	case ast.String:
		return fnv(string(v))
	case *ast.Array:
		v.Foreach(add)
	case ast.Set:
		v.Foreach(add)
	case ast.Object:
		v.Foreach(func(key, member *ast.Term) { add(key); add(member) })
	}
	return sum
}

func fnv(text string) uint32 {
	sum := uint32(0x811c9dc5)
	for i := range len(text) {
		sum = sum*0x01000193 ^ uint32(text[i])
	}
	return sum
}

// floatBits are the same for all ways to write a number.
func floatBits(number string) uint64 {
	f, _ := strconv.ParseFloat(number, 64) // infinite if it is too large
	if f == 0 {
		return 0 // -0 too
	}
	return math.Float64bits(f)
}
