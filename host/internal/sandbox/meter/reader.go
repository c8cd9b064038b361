package meter

import (
	"encoding/binary"
	"fmt"
	"math"
	"unicode/utf8"
)

// reader walks part of a module. The first failure sticks and ends the input,
// so callers read on and look at err once.
type reader struct {
	data []byte // the module, cut off where this part ends
	pos  int
	err  error
}

func (r *reader) fail(err error) {
	if r.err == nil {
		r.err = err
	}
	r.pos = len(r.data)
}

func (r *reader) malformed(format string, args ...any) {
	r.fail(fmt.Errorf("the module is damaged at byte %d: %s; build it again", r.pos, fmt.Sprintf(format, args...)))
}

func (r *reader) unsupported(feature string) {
	r.fail(fmt.Errorf("the module uses %s, which the sandbox does not run; build it for WebAssembly 2.0 without that feature", feature))
}

// atMost fails when a quantity is over its limit.
func (r *reader) atMost(what string, n, limit uint64) {
	if n > limit {
		r.fail(fmt.Errorf("the module has %d %s; the limit is %d", n, what, limit))
	}
}

func (r *reader) more() bool { return r.pos < len(r.data) }

func (r *reader) byte() byte {
	if !r.more() {
		r.malformed("unexpected end")
		return 0
	}
	r.pos++
	return r.data[r.pos-1]
}

func (r *reader) bytes(n uint32) []byte {
	if uint64(n) > uint64(len(r.data)-r.pos) {
		r.malformed("unexpected end")
		return nil
	}
	r.pos += int(n)
	return r.data[r.pos-int(n) : r.pos]
}

// since returns what has been read from start on.
func (r *reader) since(start int) []byte { return r.data[start:r.pos] }

func (r *reader) u32() uint32 {
	value, size := binary.Uvarint(r.data[r.pos:])
	if size <= 0 || size > binary.MaxVarintLen32 || value > math.MaxUint32 {
		r.malformed("bad integer")
		return 0
	}
	r.pos += size
	return uint32(value)
}

// signed reads a signed LEB128 integer of the given width.
func (r *reader) signed(bits int) int64 {
	var value int64
	for shift := 0; shift < bits; shift += 7 {
		b := r.byte()
		value |= int64(b&0x7f) << shift
		if b < 0x80 {
			if b&0x40 != 0 {
				value |= -1 << (shift + 7)
			}
			return value
		}
	}
	r.malformed("bad integer")
	return 0
}

// index reads an index into a space of the given size.
func (r *reader) index(space string, size int) uint32 {
	i := r.u32()
	if uint64(i) >= uint64(size) {
		r.malformed("there is no %s %d", space, i)
		return 0
	}
	return i
}

// each reads a count and calls item that many times, unless reading fails.
func (r *reader) each(item func()) uint32 {
	count := r.u32()
	for i := uint32(0); i < count && r.err == nil; i++ {
		item()
	}
	return count
}

func (r *reader) name() string {
	name := r.bytes(r.u32())
	if !utf8.Valid(name) {
		r.malformed("a name is not UTF-8")
	}
	return string(name)
}

// part splits off the length-prefixed run of bytes that comes next.
func (r *reader) part() reader {
	size := len(r.bytes(r.u32()))
	return reader{data: r.data[:r.pos], pos: r.pos - size, err: r.err}
}

// finish reports the first failure, or bytes that nothing has read.
func (r *reader) finish() error {
	if r.more() {
		r.malformed("unexpected bytes")
	}
	return r.err
}

func appendU32(out []byte, value uint32) []byte { return binary.AppendUvarint(out, uint64(value)) }

func appendI32(out []byte, value int32) []byte {
	for ; value < -0x40 || value >= 0x40; value >>= 7 {
		out = append(out, byte(value)|0x80)
	}
	return append(out, byte(value)&0x7f)
}

func appendSized[T string | []byte](out []byte, content T) []byte {
	return append(appendU32(out, uint32(len(content))), content...)
}

// vector puts a count before items that are already encoded.
func vector(count uint32, items []byte) []byte { return append(appendU32(nil, count), items...) }
