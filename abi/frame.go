package abi

import (
	"encoding/binary"
	"errors"
	"fmt"
	"unsafe"
)

// maxFields is the most fields that a frame may hold, nested ones included.
// It keeps a small frame from decoding into a large value.
const maxFields = 1 << 16

// fieldHeader is a field's 16-bit tag and 32-bit length, both little-endian.
const fieldHeader = 6

// Frame is a value that crosses the ABI.
type Frame interface {
	// fields shows each field to the codec, which sizes, writes or fills it.
	// One list per frame serves all three, without reflection.
	fields(c *codec)
}

// Size returns the number of bytes that [Append] would add. A nil frame is empty.
func Size(f Frame) int {
	if f == nil {
		return 0
	}
	c := codec{mode: sizing}
	f.fields(&c)
	return c.size
}

// Append appends f's encoding to dst. A nil frame is empty.
func Append(dst []byte, f Frame) []byte {
	if f == nil {
		return dst
	}
	if response, ok := f.(*Response); ok {
		return response.appendQuickly(dst)
	}
	c := codec{mode: writing, out: dst}
	f.fields(&c)
	return c.out
}

// Decode fills f, which should be a zero value, from data.
// Byte slices in f point into data; strings are copies.
func Decode(data []byte, f Frame) error {
	c := codec{mode: reading}
	c.read(data, f)
	return c.err
}

// DecodeInPlace is Decode without the copies: strings in f point into data too,
// so data must never be changed or used for another frame.
func DecodeInPlace(data []byte, f Frame) error {
	if request, ok := f.(*Request); ok {
		if request.readQuickly(data) {
			return nil
		}
		*request = Request{}
	}
	c := codec{mode: reading, inPlace: true}
	c.read(data, f)
	return c.err
}

type mode uint8

const (
	sizing mode = iota
	writing
	reading
)

type codec struct {
	mode mode
	size int    // sizing
	out  []byte // writing

	// While reading: the field at hand, and what follows it.
	tag         uint16
	value, rest []byte
	inPlace     bool
	count       int
	err         error
}

var errCutShort = errors.New("abi: the frame ends inside a field")

func (c *codec) read(data []byte, f Frame) {
	for len(data) > 0 && c.err == nil {
		if len(data) < fieldHeader {
			c.err = errCutShort
			return
		}
		length := binary.LittleEndian.Uint32(data[2:])
		if uint64(length) > uint64(len(data)-fieldHeader) {
			c.err = errCutShort
			return
		}
		if c.count++; c.count > maxFields {
			c.err = fmt.Errorf("abi: the frame has more than %d fields", maxFields)
			return
		}
		end := fieldHeader + int(length)
		c.tag, c.value = binary.LittleEndian.Uint16(data), data[fieldHeader:end:end]
		data = data[end:]
		c.rest = data
		f.fields(c)
	}
	c.tag = 0 // no field has tag 0, so the enclosing frame's other fields pass this one by
}

func appendHeader(dst []byte, tag uint16, length int) []byte {
	return append(dst, byte(tag), byte(tag>>8), byte(length), byte(length>>8), byte(length>>16), byte(length>>24))
}

func put[T string | []byte](c *codec, tag uint16, value T) {
	if c.mode == sizing {
		c.size += fieldHeader + len(value)
		return
	}
	c.out = append(appendHeader(c.out, tag, len(value)), value...)
}

// Reading shows each field of a frame to every one of the five methods below.
// They are small enough to inline, since in a Go guest a call is costly.

func (c *codec) string(tag uint16, field *string) {
	if c.tag == tag || c.mode != reading {
		c.doString(tag, field)
	}
}

// bytes keeps nil and empty apart: only nil is left out.
func (c *codec) bytes(tag uint16, field *[]byte) {
	if c.tag == tag || c.mode != reading {
		c.doBytes(tag, field)
	}
}

func (c *codec) strings(tag uint16, field *[]string) {
	if c.tag == tag || c.mode != reading {
		c.doStrings(tag, field)
	}
}

func (c *codec) int(tag uint16, field *int64) {
	if c.tag == tag || c.mode != reading {
		c.doInt(tag, field)
	}
}

func (c *codec) bool(tag uint16, field *bool) {
	if c.tag == tag || c.mode != reading {
		c.doBool(tag, field)
	}
}

func (c *codec) text() string {
	if c.inPlace {
		return unsafe.String(unsafe.SliceData(c.value), len(c.value))
	}
	return string(c.value)
}

//go:noinline
func (c *codec) doString(tag uint16, field *string) {
	if c.mode == reading {
		*field = c.text()
	} else if *field != "" {
		put(c, tag, *field)
	}
}

func (c *codec) doBytes(tag uint16, field *[]byte) {
	if c.mode == reading {
		*field = c.value
	} else if *field != nil {
		put(c, tag, *field)
	}
}

func (c *codec) doStrings(tag uint16, field *[]string) {
	if c.mode == reading {
		*field = append(*field, c.text())
		return
	}
	for _, s := range *field {
		put(c, tag, s)
	}
}

func (c *codec) doInt(tag uint16, field *int64) {
	switch {
	case c.mode == reading && len(c.value) != 8:
		c.err = fmt.Errorf("abi: field %d is a number, but has %d bytes in place of 8", tag, len(c.value))
	case c.mode == reading:
		*field = int64(binary.LittleEndian.Uint64(c.value))
	case *field != 0:
		var encoded [8]byte
		binary.LittleEndian.PutUint64(encoded[:], uint64(*field))
		put(c, tag, encoded[:])
	}
}

func (c *codec) doBool(tag uint16, field *bool) {
	var n int64
	if *field {
		n = 1
	}
	if c.doInt(tag, &n); c.mode == reading {
		*field = n != 0
	}
}

// run counts the field at hand and those with its tag that follow it directly.
func (c *codec) run() int {
	count := 1
	for rest := c.rest; count < maxFields-c.count && len(rest) >= fieldHeader && binary.LittleEndian.Uint16(rest) == c.tag; count++ {
		rest = rest[min(fieldHeader+uint64(binary.LittleEndian.Uint32(rest[2:])), uint64(len(rest))):]
	}
	return count
}

// list handles a repeated field whose values are frames.
func list[T any, F interface {
	*T
	Frame
}](c *codec, tag uint16, field *[]T) {
	if c.mode == reading {
		if c.tag == tag {
			if *field == nil {
				*field = make([]T, 0, c.run())
			}
			*field = append(*field, *new(T))
			c.read(c.value, F(&(*field)[len(*field)-1]))
		}
		return
	}
	for i := range *field {
		item := F(&(*field)[i])
		if c.mode == sizing {
			c.size += fieldHeader
			item.fields(c)
			continue
		}
		c.out = appendHeader(c.out, tag, 0)
		start := len(c.out)
		item.fields(c)
		binary.LittleEndian.PutUint32(c.out[start-4:], uint32(len(c.out)-start))
	}
}

// Pair is a name with a value: a header, a path parameter, an attribute.
type Pair struct {
	Name, Value string
}

func (f *Pair) fields(c *codec) {
	c.string(1, &f.Name)
	c.string(2, &f.Value)
}

// Empty is a frame with no fields.
type Empty struct{}

func (*Empty) fields(*codec) {}
