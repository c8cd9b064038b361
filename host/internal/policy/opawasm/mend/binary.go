package mend

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

const header = "\x00asm\x01\x00\x00\x00"

const (
	sectionCustom   = 0
	sectionType     = 1
	sectionImport   = 2
	sectionFunction = 3
	sectionCode     = 10
)

// module is as much of a module as mending needs. The sandbox checks the result like any other.
type module struct {
	sections []section
	imports  uint32 // functions
	bodies   [][]byte
	names    map[uint32]string
	byName   map[string]uint32

	types, functions vector
	added            map[string]uint32
}

type section struct {
	id      byte
	content []byte
}

// vector is a count, and that many items as they are encoded.
type vector struct {
	count uint32
	items []byte
}

func (v *vector) add(item []byte) (index uint32) {
	v.count, v.items = v.count+1, append(v.items, item...)
	return v.count - 1
}

func (v vector) bytes() []byte { return append(u32(v.count), v.items...) }

func parse(wasm []byte) (*module, error) {
	m := &module{names: map[uint32]string{}, byName: map[string]uint32{}}
	rest, isWasm := bytes.CutPrefix(wasm, []byte(header))
	file := reader{rest: rest, failed: !isWasm}
	for file.more() {
		id := file.byte()
		r := reader{rest: file.sized()}
		m.sections = append(m.sections, section{id, r.rest})
		switch id {
		case sectionType:
			m.types = r.vector()
		case sectionFunction:
			m.functions = r.vector()
		case sectionImport:
			r.each(func() { m.readImport(&r) })
		case sectionCode:
			r.each(func() { m.bodies = append(m.bodies, r.sized()) })
		case sectionCustom:
			if string(r.sized()) == "name" {
				m.readNames(&r)
			}
		}
		file.failed = file.failed || r.failed
	}
	if file.failed || int(m.functions.count) != len(m.bodies) {
		return nil, fmt.Errorf("%w: its sections cannot be read", ErrUnknown)
	}
	return m, nil
}

func (m *module) readImport(r *reader) {
	const function, memory = 0, 2
	r.sized()
	r.sized()
	switch r.byte() {
	case function:
		r.u32()
		m.imports++
	case memory:
		hasMaximum := r.byte() == 1
		if r.u32(); hasMaximum {
			r.u32()
		}
	default:
		r.failed = true
	}
}

func (m *module) readNames(r *reader) {
	const functionNames = 1
	for r.more() {
		id := r.byte()
		if names := (reader{rest: r.sized()}); id == functionNames {
			names.each(func() {
				index, name := names.u32(), string(names.sized())
				m.names[index], m.byName[name] = name, index
			})
		}
	}
}

func (m *module) bytes() []byte {
	out := []byte(header)
	for _, s := range m.sections {
		switch s.id {
		case sectionType:
			s.content = m.types.bytes()
		case sectionFunction:
			s.content = m.functions.bytes()
		case sectionCode:
			s.content = u32(uint32(len(m.bodies)))
			for _, body := range m.bodies {
				s.content = appendSized(s.content, body)
			}
		}
		out = appendSized(append(out, s.id), s.content)
	}
	return out
}

// add appends a function of so many i32s, once for each key. It comes last, so no other is renumbered.
func (m *module) add(key string, params int, result byte, body func() code) uint32 {
	const functionType = 0x60
	index, known := m.added[key]
	if !known {
		m.bodies = append(m.bodies, body())
		signature := slices.Concat([]byte{functionType, byte(params)}, bytes.Repeat([]byte{i32}, params), []byte{1, result})
		index = m.imports + m.functions.add(u32(m.types.add(signature)))
		m.added[key] = index
	}
	return index
}

// replace gives a function of the runtime another body, unless the C compiler has inlined it.
func (m *module) replace(name string, body code) {
	if index, found := m.byName[name]; found && index >= m.imports && int(index-m.imports) < len(m.bodies) {
		m.bodies[index-m.imports] = body
	}
}

// reader reads on after a failure, as if the input had ended.
type reader struct {
	rest   []byte
	failed bool
}

var errDamaged = errors.New("is damaged")

func (r *reader) more() bool { return len(r.rest) > 0 && !r.failed }

func (r *reader) take(n uint32) (taken []byte) {
	if r.failed = r.failed || uint64(n) > uint64(len(r.rest)); !r.failed {
		taken, r.rest = r.rest[:n:n], r.rest[n:]
	}
	return taken
}

func (r *reader) byte() byte {
	if taken := r.take(1); taken != nil {
		return taken[0]
	}
	return 0
}

// u32 also reads past a signed or longer integer.
func (r *reader) u32() (value uint32) {
	for shift := 0; ; shift += 7 {
		b := r.byte()
		if value |= uint32(b&0x7f) << min(shift, 32); b < 0x80 {
			return value
		}
	}
}

func (r *reader) sized() []byte { return r.take(r.u32()) }

func (r *reader) vector() vector {
	count := r.u32()
	return vector{count, slices.Clone(r.rest)}
}

func (r *reader) each(item func()) {
	for count := r.u32(); count > 0 && !r.failed; count-- {
		item()
	}
}

func u32(value uint32) []byte { return binary.AppendUvarint(nil, uint64(value)) }

func appendSized(out, content []byte) []byte {
	return append(append(out, u32(uint32(len(content)))...), content...)
}
