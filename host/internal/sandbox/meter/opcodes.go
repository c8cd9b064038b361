package meter

import "fmt"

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
	opBrTable      = 0x0e
	opReturn       = 0x0f
	opCall         = 0x10
	opCallIndirect = 0x11
	opDrop         = 0x1a
	opSelect       = 0x1b
	opSelectTyped  = 0x1c
	opLocalGet     = 0x20
	opLocalSet     = 0x21
	opLocalTee     = 0x22
	opGlobalGet    = 0x23
	opGlobalSet    = 0x24
	opTableGet     = 0x25
	opTableSet     = 0x26
	opFirstLoad    = 0x28
	opLastStore    = 0x3e
	opMemorySize   = 0x3f
	opMemoryGrow   = 0x40
	opI32Const     = 0x41
	opI64Const     = 0x42
	opF32Const     = 0x43
	opF64Const     = 0x44
	opFirstNumeric = 0x45
	opI32LtS       = 0x48
	opI32Sub       = 0x6b
	opI32ShrU      = 0x76
	opLastNumeric  = 0xc4
	opRefNull      = 0xd0
	opRefIsNull    = 0xd1
	opRefFunc      = 0xd2
	opMisc         = 0xfc
	opVector       = 0xfd

	emptyBlock = 0x40
)

// Instructions that follow opMisc.
const (
	miscLastTruncation = iota + 7
	miscMemoryInit
	miscDataDrop
	miscMemoryCopy
	miscMemoryFill
	miscTableInit
	miscElemDrop
	miscTableCopy
	miscTableGrow
	miscTableSize
	miscTableFill
)

// proposals names the opcodes of later proposals, for a better refusal.
var proposals = map[byte]string{
	0x06: "exception handling", 0x08: "exception handling", 0x0a: "exception handling", 0x1f: "exception handling",
	0x12: "tail calls", 0x13: "tail calls",
	0x14: "typed function references", 0x15: "typed function references",
	0xfb: "garbage-collected types",
	0xfe: "threads (atomic instructions)",
}

// skipImmediates reads past the immediates of an instruction that is copied as it is.
func (m *module) skipImmediates(op byte, r *reader) {
	switch {
	case op >= opFirstNumeric && op <= opLastNumeric:
		return
	case op >= opFirstLoad && op <= opLastStore:
		r.memoryArgument()
		return
	}
	switch op {
	case opNop, opDrop, opSelect, opRefIsNull:
	case opLocalGet, opLocalSet, opLocalTee, opTableGet, opTableSet:
		r.u32()
	case opGlobalGet, opGlobalSet:
		r.index("global", m.globals)
	case opMemorySize:
		r.memoryIndex()
	case opI32Const:
		r.signed(32)
	case opI64Const:
		r.signed(64)
	case opF32Const:
		r.bytes(4)
	case opF64Const:
		r.bytes(8)
	case opSelectTyped:
		if r.byte() != 1 {
			r.malformed("select must name one type")
		}
		r.valueType()
	case opRefNull:
		r.valueType()
	case opVector:
		r.skipVector()
	default:
		if feature, known := proposals[op]; known {
			r.unsupported(feature)
		} else {
			r.unsupported(fmt.Sprintf("the unknown opcode 0x%02x at byte %d", op, r.pos-1))
		}
	}
}

// The compiler must divide the code into the same instructions as this pass
// does, or a loop could hide in an immediate. So where decoders might differ,
// the functions below accept only the one plain encoding.

func (r *reader) memoryIndex() {
	if r.byte() != 0 {
		r.unsupported("several memories")
	}
}

func (r *reader) memoryArgument() {
	const namesMemory = 1 << 6
	if alignment := r.u32(); alignment >= namesMemory {
		r.unsupported("several memories")
	}
	r.u32()
}

// subOpcode reads the number after a prefix byte.
func (r *reader) subOpcode() uint32 {
	start := r.pos
	op := r.u32()
	if r.pos-start > 1 && r.data[r.pos-1] == 0 {
		r.malformed("an opcode is padded")
	}
	return op
}

func (r *reader) skipVector() {
	switch op := r.subOpcode(); {
	case op <= 11, op == 92, op == 93: // loads and stores
		r.memoryArgument()
	case op == 12, op == 13: // const and shuffle
		r.bytes(16)
	case op >= 21 && op <= 34: // extract and replace a lane
		r.byte()
	case op >= 84 && op <= 91: // load and store a lane
		r.memoryArgument()
		r.byte()
	case op > 255:
		r.unsupported("relaxed SIMD")
	}
}

// skipMisc reads an instruction that follows opMisc. For one whose work grows
// with the operand on top of the stack, it returns the log2 of how many bytes
// or entries one unit of fuel buys.
func (m *module) skipMisc(r *reader) (perUnit byte) {
	const bytesPerUnit, entriesPerUnit = 8, 5
	switch op := r.subOpcode(); op {
	case miscMemoryInit:
		r.u32()
		r.memoryIndex()
		return bytesPerUnit
	case miscMemoryCopy:
		r.memoryIndex()
		fallthrough
	case miscMemoryFill:
		r.memoryIndex()
		return bytesPerUnit
	case miscTableInit, miscTableCopy:
		r.u32()
		fallthrough
	case miscTableFill:
		r.u32()
		return entriesPerUnit
	case miscTableGrow:
		r.u32()
		m.info.Tables, m.tableRoom = m.info.Tables+m.tableRoom, 0
		return entriesPerUnit
	case miscDataDrop, miscElemDrop, miscTableSize:
		r.u32()
	default:
		if op > miscLastTruncation {
			r.unsupported(fmt.Sprintf("the unknown opcode 0xfc %d", op))
		}
	}
	return 0
}

func (m *module) skipBlockType(r *reader) (takesValues bool) {
	start := r.pos
	switch typ := r.signed(33); {
	case typ >= int64(len(m.types)):
		r.malformed("there is no type %d", typ)
	case typ < 0 && r.err == nil && r.data[start] != emptyBlock:
		r.pos = start
		r.valueType()
	case typ >= 0:
		return len(m.types[typ].Params) > 0
	}
	return false
}
