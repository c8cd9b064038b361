package meter

// What some instructions cost, beyond the one that each counts as.
const (
	// bulkWeight is in instructions, for a short copy or fill.
	bulkWeight = 32
	// growthFuel is for growing memory, which leaves the compiled code.
	growthFuel = 64
	// One branch or call can move every local, or every value of a signature.
	// Where there are this many, each check burns one more unit.
	localsPerUnit = 256
	valuesPerUnit = 16
)

// body meters one function.
type body struct {
	*codeSection
	depth   int    // how many callers wait for it
	check   []byte // the code of a check
	out     []byte
	blocks  []block
	path    path
	summary summary
	joints  uint64 // blocks and branches, the added ones included
}

func (b *body) rewrite(r *reader) {
	start := r.pos
	r.atMost("bytes in one function", uint64(len(r.data)-start), maxFunctionBytes)
	var locals uint64
	r.each(func() {
		locals += uint64(r.u32())
		r.valueType()
	})
	b.locals += locals
	r.atMost("locals in one function", locals, maxFunctionLocals)
	r.atMost("locals", b.locals, maxModuleLocals)

	var amount [6]byte
	units := 1 + int32(locals/localsPerUnit) + int32(b.widest/valuesPerUnit)
	b.check = b.appendBurn(b.check, appendI32(append(amount[:0], opI32Const), units))
	b.out = append(b.out, r.since(start)...)
	b.blocks = append(b.blocks, block{})
	b.path = path{unchecked: true}
	for len(b.blocks) > 0 && r.err == nil {
		b.instruction(r)
	}
	r.atMost("blocks and branches in one function", b.joints, maxFunctionBlocks)
}

func (b *body) instruction(r *reader) {
	start := r.pos
	op := r.byte()
	if op != opBlock { // it costs nothing, and Go opens hundreds in a row
		b.spend(1)
	}
	switch op {
	case opLoop:
		takesValues := b.skipBlockType(r)
		b.blocks = append(b.blocks, block{loop: true})
		b.out = append(b.out, r.since(start)...)
		if b.addCheck(); !takesValues {
			// After a yield, start the loop again. If the two ways met here,
			// wazero would keep the loop's variables in memory on both.
			b.out = append(b.out[:len(b.out)-1], opBr, 1, opEnd)
		}
		return
	case opCall:
		callee := r.index("function", len(b.functions))
		b.call(b.summaryOf(callee, b.depth+1))
		b.out = appendU32(append(b.out, op), b.renumber(callee))
		return
	case opRefFunc: // each time that it runs, wazero keeps a piece of the host's heap
		r.unsupported("ref.func inside a function")
	case opCallIndirect:
		r.index("type", len(b.types))
		r.u32()
		b.call(anyCallee)
	case opMemoryGrow:
		r.memoryIndex()
		b.addBurn(appendI32([]byte{opI32Const}, growthFuel))
	case opMisc:
		if perUnit := b.skipMisc(r); perUnit > 0 {
			b.addSizedCheck(perUnit)
		}
	case opBlock, opIf, opElse, opEnd, opBr, opBrIf, opBrTable, opReturn, opUnreachable:
		b.control(op, r)
	default:
		b.skipImmediates(op, r)
	}
	b.out = append(b.out, r.since(start)...)
}

// control follows the paths through a branch or the edge of a block.
func (b *body) control(op byte, r *reader) {
	innermost := &b.blocks[len(b.blocks)-1]
	switch op {
	case opBlock:
		b.skipBlockType(r)
		b.blocks = append(b.blocks, block{})
		b.joints++
	case opIf:
		b.skipBlockType(r)
		b.blocks = append(b.blocks, block{skipped: b.path})
		b.joints++
	case opElse:
		innermost.exit = innermost.exit.join(b.path)
		b.path, innermost.skipped = innermost.skipped, path{}
	case opEnd:
		b.path = b.path.join(innermost.exit).join(innermost.skipped)
		if b.blocks = b.blocks[:len(b.blocks)-1]; len(b.blocks) == 0 {
			b.leave()
		}
	case opBrIf:
		b.branch(r)
	case opBrTable:
		r.each(func() { b.branch(r) })
		fallthrough
	case opBr:
		b.branch(r)
		b.path = path{}
	case opReturn:
		b.leave()
		fallthrough
	case opUnreachable:
		b.path = path{}
	}
}

func (b *body) branch(r *reader) {
	b.joints++
	switch target := len(b.blocks) - 1 - int(r.index("label", len(b.blocks))); {
	case target == 0:
		b.leave()
	case !b.blocks[target].loop:
		b.blocks[target].exit = b.blocks[target].exit.join(b.path)
	}
}

// leave comes before an instruction that can return to the caller.
func (b *body) leave() {
	if b.path.stretch > maxEdge {
		b.addCheck()
	}
	b.summary.exit = b.summary.exit.join(b.path)
}

func (b *body) call(callee summary) {
	b.reserve(callee.head)
	b.path = b.path.after(callee)
}

func (b *body) spend(instructions int) {
	b.reserve(instructions)
	b.path.stretch += instructions
}

// reserve sees to it that so many instructions can run without another check.
func (b *body) reserve(instructions int) {
	if instructions > b.path.room() {
		b.addCheck()
	}
	if b.path.unchecked {
		b.summary.head = max(b.summary.head, b.path.stretch+instructions)
	}
}

func (b *body) addCheck() {
	b.out = append(b.out, b.check...)
	b.path = path{}
	b.joints++
}

func (b *body) addBurn(amount []byte) {
	b.out = b.appendBurn(b.out, amount)
	b.joints++
}

// addSizedCheck burns fuel for the length on top of the stack, and leaves it
// there. A short length burns none, so this does not end a stretch.
func (b *body) addSizedCheck(perUnit byte) {
	b.spend(bulkWeight)
	length := appendU32([]byte{opGlobalGet}, b.scratchGlobal())
	b.out = appendU32(append(b.out, opGlobalSet), b.scratchGlobal())
	b.addBurn(append(length, opI32Const, perUnit, opI32ShrU))
	b.out = append(b.out, length...)
}
