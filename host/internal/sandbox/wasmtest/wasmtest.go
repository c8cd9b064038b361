// Package wasmtest assembles small WebAssembly modules, for tests that need
// code which no compiler would write.
package wasmtest

import (
	"encoding/binary"
	"slices"
)

// Code is a run of instructions, or any other part of a module.
type Code = []byte

// Instructions without immediates.
var (
	Unreachable = Code{0x00}
	Nop         = Code{0x01}
	Return      = Code{0x0f}
	Drop        = Code{0x1a}
	MemoryGrow  = Code{0x40, 0}
	Add         = Code{0x6a}
	Sub         = Code{0x6b}
	Mul         = Code{0x6c}
	And         = Code{0x71}
	Xor         = Code{0x73}
	MemoryCopy  = Code{0xfc, 10, 0, 0}
	MemoryFill  = Code{0xfc, 11, 0}
	TableGrow   = Code{0xfc, 15, 0}
	NullFunc    = Code{0xd0, 0x70}
	Load        = Code{0x28, 2, 0}
	Store       = Code{0x36, 2, 0}
)

// Seq joins instructions.
func Seq(code ...Code) Code { return slices.Concat(code...) }

// U32 encodes an unsigned integer.
func U32(n int) Code { return binary.AppendUvarint(nil, uint64(n)) }

// Const pushes an i32.
func Const(n int32) Code {
	code := Code{0x41}
	for ; n < -64 || n >= 64; n >>= 7 {
		code = append(code, byte(n)|0x80)
	}
	return append(code, byte(n)&0x7f)
}

// Get pushes a local.
func Get(local int) Code { return Seq(Code{0x20}, U32(local)) }

// Set pops into a local.
func Set(local int) Code { return Seq(Code{0x21}, U32(local)) }

// SetGlobal pops into a global.
func SetGlobal(global int) Code { return Seq(Code{0x24}, U32(global)) }

// Call calls a function by index, imports first.
func Call(function int) Code { return Seq(Code{0x10}, U32(function)) }

// CallIndirect calls the table entry on top of the stack, which has the type of the given function.
func CallIndirect(like int) Code { return Seq(Code{0x11}, U32(like), Code{0}) }

// Br branches.
func Br(depth int) Code { return Seq(Code{0x0c}, U32(depth)) }

// BrIf branches unless the top of the stack is zero.
func BrIf(depth int) Code { return Seq(Code{0x0d}, U32(depth)) }

// BrTable branches to one of two depths.
func BrTable(onZero, otherwise int) Code { return Seq(Code{0x0e, 1}, U32(onZero), U32(otherwise)) }

// Block is a block without results.
func Block(body ...Code) Code { return Seq(Code{0x02, 0x40}, Seq(body...), Code{0x0b}) }

// Loop is a loop without results.
func Loop(body ...Code) Code { return Seq(Code{0x03, 0x40}, Seq(body...), Code{0x0b}) }

// If is a conditional without results. Its second arm may be nil.
func If(then, otherwise Code) Code {
	if otherwise != nil {
		then = Seq(then, Code{0x05}, otherwise)
	}
	return Seq(Code{0x04, 0x40}, then, Code{0x0b})
}

// Func is a function over i32s. It is imported if From is set, and otherwise exported.
type Func struct {
	From, Name              string
	Params, Results, Locals int
	Body                    Code
}

// Module has its functions, imports first, a table that holds them all, and a memory.
type Module struct {
	Funcs []Func
	// Pages is the size that memory starts at.
	Pages int
	// Start names the function that runs on instantiation, if any.
	Start string
}

// Bytes encodes the module. Each function has the type with its own index.
func (m Module) Bytes() []byte {
	var types, imports, functions, exports, entries, bodies, names []Code
	var start Code
	for i, f := range m.Funcs {
		types = append(types, Seq(Code{0x60}, i32s(f.Params), i32s(f.Results)))
		entries = append(entries, U32(i))
		names = append(names, Seq(U32(i), Name(f.Name)))
		if f.From != "" {
			imports = append(imports, Seq(Name(f.From), Name(f.Name), Code{0}, U32(i)))
			continue
		}
		if f.Name == m.Start {
			start = Section(8, U32(i))
		}
		functions = append(functions, U32(i))
		exports = append(exports, Seq(Name(f.Name), Code{0}, U32(i)))
		bodies = append(bodies, sized(Seq(Code{1}, U32(f.Locals), Code{0x7f}, f.Body, Code{0x0b})))
	}
	return Raw(
		Section(1, Vector(types...)),
		Section(2, Vector(imports...)),
		Section(3, Vector(functions...)),
		Section(4, Vector(Seq(Code{0x70, 0}, U32(len(m.Funcs))))),
		Section(5, Vector(Seq(Code{0}, U32(m.Pages)))),
		Section(7, Vector(append(exports, Seq(Name("memory"), Code{2, 0}))...)),
		start,
		Section(9, Vector(Seq(Code{0}, Const(0), Code{0x0b}, Vector(entries...)))),
		Section(10, Vector(bodies...)),
		Section(0, Seq(Name("name"), Section(1, Vector(names...)))),
	)
}

// Raw puts the header before sections.
func Raw(sections ...Code) []byte { return Seq(Code("\x00asm\x01\x00\x00\x00"), Seq(sections...)) }

// Section encodes a section.
func Section(id byte, content Code) Code { return Seq(Code{id}, sized(content)) }

// Vector puts a count before items.
func Vector(items ...Code) Code { return Seq(U32(len(items)), Seq(items...)) }

// Name encodes a string.
func Name(name string) Code { return sized(Code(name)) }

func sized(content Code) Code { return Seq(U32(len(content)), content) }

func i32s(n int) Code { return Seq(U32(n), slices.Repeat(Code{0x7f}, n)) }
