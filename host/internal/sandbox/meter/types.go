package meter

import (
	"fmt"
	"slices"
)

// ValueType is a type's byte in the binary format.
type ValueType byte

// The types of WebAssembly 2.0.
const (
	I32       ValueType = 0x7f
	I64       ValueType = 0x7e
	F32       ValueType = 0x7d
	F64       ValueType = 0x7c
	v128      ValueType = 0x7b
	funcref   ValueType = 0x70
	externref ValueType = 0x6f
)

var typeNames = map[ValueType]string{
	I32: "i32", I64: "i64", F32: "f32", F64: "f64", v128: "v128", funcref: "funcref", externref: "externref",
}

func (t ValueType) String() string { return typeNames[t] }

// Signature is the type of a function.
type Signature struct{ Params, Results []ValueType }

// Equal reports whether two signatures are the same.
func (s Signature) Equal(other Signature) bool {
	return slices.Equal(s.Params, other.Params) && slices.Equal(s.Results, other.Results)
}

func (s Signature) String() string { return fmt.Sprintf("%v -> %v", s.Params, s.Results) }

// Import is a function that a module needs from its host.
type Import struct {
	Module, Name string
	Signature
}

// Info is what a module needs and offers.
type Info struct {
	Imports []Import
	// Exports holds the exported functions by name.
	Exports map[string]Signature
	// Memory is the number of bytes that the module starts with.
	Memory uint64
	// Tables is the most bytes that its tables can take.
	Tables uint64
	// FirstCallback is the function pointer of the first callback that RewriteLibrary added. The others follow it.
	FirstCallback uint32
}

// IsCommand reports whether the module is a program that runs once from
// _start, in place of a reactor whose exports are called many times.
func (i *Info) IsCommand() bool {
	_, start := i.Exports["_start"]
	_, initialize := i.Exports["_initialize"]
	return start && !initialize
}

func (r *reader) valueType() ValueType {
	t := ValueType(r.byte())
	if typeNames[t] == "" {
		r.unsupported(fmt.Sprintf("the value type 0x%02x", byte(t)))
	}
	return t
}

func (r *reader) valueTypes() (types []ValueType) {
	r.each(func() {
		types = append(types, r.valueType())
		r.atMost("values in one signature", uint64(len(types)), maxSignatureValues)
	})
	return types
}

const unlimited = 1<<32 - 1

// limits reads the least and greatest size of a memory or table.
func (r *reader) limits() (least, most uint32) {
	switch flags := r.byte(); {
	case flags == 0:
		return r.u32(), unlimited
	case flags == 1:
		return r.u32(), r.u32()
	case flags&2 != 0:
		r.unsupported("threads (shared memory)")
	default:
		r.unsupported("64-bit memory")
	}
	return 0, 0
}
