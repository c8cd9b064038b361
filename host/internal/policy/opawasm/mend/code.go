package mend

import "slices"

// code is a run of instructions.
type code = []byte

const (
	i32     = 0x7f
	i64     = 0x7e
	noValue = 0x40
)

const (
	opUnreachable  = 0x00
	opNop          = 0x01
	opBlock        = 0x02
	opLoop         = 0x03
	opIf           = 0x04
	opElse         = 0x05
	opEnd          = 0x0b
	opBr           = 0x0c
	opBrIf         = 0x0d
	opReturn       = 0x0f
	opCall         = 0x10
	opCallIndirect = 0x11
	opDrop         = 0x1a
	opSelect       = 0x1b
	opLocalGet     = 0x20
	opLocalSet     = 0x21
	opLocalTee     = 0x22
	opI32Load      = 0x28
	opI64Load      = 0x29
	opI32Load8     = 0x2d
	opI64Load8     = 0x31
	opI32Store     = 0x36
	opI64Store     = 0x37
	opF64Store     = 0x39
	opI32Const     = 0x41
	opI64Const     = 0x42
	opI32Eqz       = 0x45
	opI32Eq        = 0x46
	opI32Ne        = 0x47
	opI32GtU       = 0x4b
	opI64LtS       = 0x53
	opI64GtS       = 0x55
	opI64GtU       = 0x56
	opI32Add       = 0x6a
	opI32Sub       = 0x6b
	opI32Or        = 0x72
	opI64Add       = 0x7c
	opI64Sub       = 0x7d
	opI64Mul       = 0x7e
	opI64Or        = 0x84
	opF64FromI64   = 0xb9
)

func seq(parts ...code) code { return slices.Concat(parts...) }
func op(ops ...byte) code    { return ops }
func get(local int) code     { return op(opLocalGet, byte(local)) }
func set(local int) code     { return op(opLocalSet, byte(local)) }
func tee(local int) code     { return op(opLocalTee, byte(local)) }
func call(index uint32) code { return seq(op(opCall), u32(index)) }
func const32(n int32) code   { return signed(opI32Const, n) }
func const64(n int32) code   { return signed(opI64Const, n) }

func signed(opcode byte, n int32) code {
	out := op(opcode)
	for ; n < -0x40 || n >= 0x40; n >>= 7 {
		out = append(out, byte(n)|0x80)
	}
	return append(out, byte(n)&0x7f)
}

// load reads from the address in a local, plus an offset.
func load(opcode byte, local int, offset byte) code { return seq(get(local), op(opcode, 0, offset)) }

// returnIf takes its condition from the stack.
func returnIf(result ...code) code {
	return seq(op(opIf, noValue), seq(result...), op(opReturn, opEnd))
}

// params pushes the first so many locals.
func params(count int) (out code) {
	for local := range count {
		out = append(out, get(local)...)
	}
	return out
}

// function is a body with so many locals of one type after its parameters.
func function(locals, localType byte, body ...code) code {
	return seq(op(1, locals, localType), seq(body...), op(opEnd))
}
