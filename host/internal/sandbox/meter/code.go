package meter

// maxNesting bounds the callees that are metered ahead of their callers.
const maxNesting = 64

// function is one entry of the code section.
type function struct {
	code    reader
	begun   bool
	summary summary
	metered []byte
}

// codeSection meters each function after those that it calls, where it can.
type codeSection struct {
	*module
	bodies  []function
	arena   []byte // holds what is metered
	scratch [maxNesting]body
	err     error
}

// appendCode appends the size and content of the code section.
func (m *module) appendCode(out []byte, r *reader) []byte {
	c := &codeSection{module: m, arena: make([]byte, 0, 2*(len(r.data)-r.pos))}
	count := r.u32()
	if int(count) != len(m.functions)-len(m.info.Imports) {
		r.malformed("the numbers of functions and of bodies differ")
		return out
	}
	c.bodies = make([]function, count)
	for i := range c.bodies {
		c.bodies[i] = function{code: r.part(), summary: anyCallee}
	}
	for i := 0; i < len(c.bodies) && r.err == nil; i++ {
		if c.meter(i, 0); c.err != nil {
			r.fail(c.err)
		}
	}

	header := appendU32(nil, count)
	size := len(header)
	for i := range c.bodies {
		size += len(c.bodies[i].metered)
	}
	out = append(appendU32(out, uint32(size)), header...)
	for i := range c.bodies {
		out = append(out, c.bodies[i].metered...)
	}
	return out
}

func (c *codeSection) meter(index, depth int) summary {
	f := &c.bodies[index]
	if f.begun || depth == maxNesting || c.err != nil {
		return f.summary
	}
	f.begun = true
	b := &c.scratch[depth]
	*b = body{codeSection: c, depth: depth, out: b.out[:0], blocks: b.blocks[:0], check: b.check[:0]}
	b.rewrite(&f.code)
	if err := f.code.finish(); err != nil && c.err == nil {
		c.err = err
	}
	start := len(c.arena)
	c.arena = appendSized(c.arena, b.out)
	f.summary, f.metered = b.summary, c.arena[start:]
	return f.summary
}

// summaryOf takes a function's index in the original module.
func (c *codeSection) summaryOf(function uint32, depth int) summary {
	if index := int(function) - len(c.info.Imports); index >= 0 && index < len(c.bodies) {
		return c.meter(index, depth)
	}
	return hostCallee
}

// appendBurn appends code that burns as much fuel as the given code pushes.
func (m *module) appendBurn(out []byte, amount []byte) []byte {
	fuel := m.fuelGlobal()
	out = append(appendU32(append(out, opGlobalGet), fuel), amount...)
	out = appendU32(append(out, opI32Sub, opGlobalSet), fuel)
	out = appendU32(append(out, opGlobalGet), fuel)
	out = appendU32(append(out, opI32Const, 0, opI32LtS, opIf, emptyBlock, opCall), m.yieldFunction())
	out = appendI32(append(out, opI32Const), fullTank)
	return append(appendU32(append(out, opGlobalSet), fuel), opEnd)
}
