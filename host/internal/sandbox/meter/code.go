package meter

// A check burns one unit of fuel and yields when there is none left. One is placed
//
//   - at the head of every loop;
//   - before a call, unless every path to it has passed one, so recursion pays
//     and small leaf functions do not;
//   - wherever a path would otherwise run more than maxStretch instructions;
//   - before a bulk memory or table instruction, where it burns fuel by size.
const (
	fullTank   = 1 << 15
	maxStretch = 512
	// callWeight is what a call adds to a stretch, since its callee may not check.
	callWeight = 32
)

// path sums up the worst of the ways in which control can reach a point.
// Its zero value also stands for a point that cannot be reached.
type path struct {
	stretch   int  // instructions since the last check
	unchecked bool // no check since the function was entered
}

func (p path) join(other path) path {
	return path{max(p.stretch, other.stretch), p.unchecked || other.unchecked}
}

// block is an open block, loop or if.
type block struct {
	loop    bool
	skipped path // into an if's else arm, or past an if that has none
	exit    path // the branches to the block's end
}

// body meters one function at a time.
type body struct {
	*module
	check  []byte // the code of a check
	out    []byte
	blocks []block
	path   path
}

// appendCode appends the size and content of the code section, which is too large to build apart and copy.
func (m *module) appendCode(out []byte, r *reader) []byte {
	const sizeBytes = 5 // a number may be padded to this
	b := body{module: m, check: m.appendBurn(nil, opI32Const, 1)}
	count := r.u32()
	if int(count) != len(m.functions)-len(m.info.Imports) {
		r.malformed("the numbers of functions and of bodies differ")
	}
	start := len(out) + sizeBytes
	out = appendU32(append(out, 0x80, 0x80, 0x80, 0x80, 0), count)
	for ; count > 0 && r.err == nil; count-- {
		code := r.part()
		b.rewrite(&code)
		if err := code.finish(); err != nil {
			r.fail(err)
		}
		out = appendSized(out, b.out)
	}
	for i := range sizeBytes {
		out[start-sizeBytes+i] |= byte((len(out)-start)>>(7*i)) & 0x7f
	}
	return out
}

// appendBurn appends code that burns as much fuel as the given code pushes.
func (m *module) appendBurn(out []byte, amount ...byte) []byte {
	get := appendU32([]byte{opGlobalGet}, m.fuelGlobal())
	set := appendU32([]byte{opGlobalSet}, m.fuelGlobal())

	out = append(append(out, get...), amount...)
	out = append(append(out, opI32Sub), set...)
	out = append(append(out, get...), opI32Const, 0, opI32LtS, opIf, emptyBlock)
	out = appendU32(append(out, opCall), m.yieldFunction())
	out = appendI32(append(out, opI32Const), fullTank)
	return append(append(out, set...), opEnd)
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

	b.out = append(b.out[:0], r.since(start)...)
	b.blocks = append(b.blocks[:0], block{})
	b.path = path{unchecked: true}
	for len(b.blocks) > 0 && r.err == nil {
		if b.path.stretch++; b.path.stretch > maxStretch {
			b.addCheck()
		}
		b.instruction(r)
	}
}

func (b *body) instruction(r *reader) {
	start := r.pos
	switch op := r.byte(); op {
	case opLoop:
		b.skipBlockType(r)
		b.blocks = append(b.blocks, block{loop: true})
		b.out = append(b.out, r.since(start)...)
		b.addCheck()
		return
	case opCall:
		b.beforeCall()
		b.out = appendU32(append(b.out, op), b.function(r))
		return
	case opRefFunc: // each time that it runs, wazero keeps a piece of the host's heap
		r.unsupported("ref.func inside a function")
	case opCallIndirect:
		b.beforeCall()
		r.index("type", len(b.types))
		r.u32()
	case opMisc:
		if perUnit := r.skipMisc(); perUnit > 0 {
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
		b.path.stretch-- // it costs nothing, and Go opens hundreds in a row
	case opIf:
		b.skipBlockType(r)
		b.blocks = append(b.blocks, block{skipped: b.path})
	case opElse:
		innermost.exit = innermost.exit.join(b.path)
		b.path, innermost.skipped = innermost.skipped, path{}
	case opEnd:
		b.path = b.path.join(innermost.exit).join(innermost.skipped)
		b.blocks = b.blocks[:len(b.blocks)-1]
	case opBrIf:
		b.branch(r)
	case opBrTable:
		r.each(func() { b.branch(r) })
		fallthrough
	case opBr:
		b.branch(r)
		fallthrough
	case opReturn, opUnreachable:
		b.path = path{}
	}
}

func (b *body) branch(r *reader) {
	depth := int(r.index("label", len(b.blocks)))
	if target := &b.blocks[len(b.blocks)-1-depth]; !target.loop {
		target.exit = target.exit.join(b.path)
	}
}

func (b *body) beforeCall() {
	if b.path.unchecked {
		b.addCheck()
	}
	b.path.stretch += callWeight
}

func (b *body) addCheck() {
	b.out = append(b.out, b.check...)
	b.path = path{}
}

// addSizedCheck burns fuel for the length on top of the stack, and leaves it
// there. A short length burns none, so this does not end a stretch.
func (b *body) addSizedCheck(perUnit byte) {
	length := appendU32([]byte{opGlobalGet}, b.scratchGlobal())
	b.out = appendU32(append(b.out, opGlobalSet), b.scratchGlobal())
	b.out = b.appendBurn(b.out, append(length, opI32Const, perUnit, opI32ShrU)...)
	b.out = append(b.out, length...)
	b.path.stretch += callWeight
}
