package meter

import "fmt"

// Kinds of import and export.
const (
	kindFunction = iota
	kindTable
	kindMemory
	kindGlobal
)

const functionType = 0x60

// The pass adds a type and an import for yield, and two globals, each after the module's own.
func (m *module) yieldType() uint32     { return uint32(len(m.types)) }
func (m *module) yieldFunction() uint32 { return uint32(len(m.info.Imports)) }
func (m *module) fuelGlobal() uint32    { return uint32(m.globals) }
func (m *module) scratchGlobal() uint32 { return uint32(m.globals) + 1 }

// function reads a function index and returns it as the metered module numbers it.
func (m *module) function(r *reader) uint32 {
	return m.renumber(r.index("function", len(m.functions)))
}

func (m *module) renumber(function uint32) uint32 {
	if function >= m.yieldFunction() {
		return function + 1 + m.callbackCount()
	}
	return function
}

func (m *module) rewriteSection(id byte, r *reader) []byte {
	start := r.pos
	switch id {
	case sectionType:
		return m.rewriteTypes(r)
	case sectionImport:
		return m.rewriteImports(r)
	case sectionFunction:
		count := r.each(func() { m.functions = append(m.functions, r.index("type", len(m.types))) })
		r.atMost("functions", uint64(count), maxFunctions)
	case sectionTable:
		return m.rewriteTables(r)
	case sectionMemory:
		return m.rewriteMemories(r)
	case sectionGlobal:
		return m.rewriteGlobals(r)
	case sectionExport:
		return m.rewriteExports(r)
	case sectionStart:
		return appendU32(nil, m.function(r))
	case sectionElement:
		return m.rewriteElements(r)
	case sectionDataCount:
		r.u32()
	case sectionData:
		m.readData(r)
	}
	return r.since(start)
}

func (m *module) rewriteTypes(r *reader) []byte {
	var out []byte
	count := r.each(func() {
		start := r.pos
		if r.byte() != functionType {
			r.unsupported("garbage-collected types")
		}
		signature := Signature{Params: r.valueTypes(), Results: r.valueTypes()}
		m.types, m.widest = append(m.types, signature), max(m.widest, len(signature.Params)+len(signature.Results))
		r.atMost("types", uint64(len(m.types)), maxTypes)
		out = append(out, r.since(start)...)
	})
	return vector(count+1+m.callbackCount(), m.appendCallbackTypes(append(out, functionType, 0, 0)))
}

func (m *module) rewriteImports(r *reader) []byte {
	var out []byte
	r.each(func() {
		start := r.pos
		from, name := r.name(), r.name()
		switch r.byte() {
		case kindFunction:
			if typ := r.index("type", len(m.types)); r.err == nil {
				m.functions = append(m.functions, typ)
				m.info.Imports = append(m.info.Imports, Import{from, name, m.types[typ]})
				r.atMost("functions", uint64(len(m.functions)), maxFunctions)
				out = append(out, r.since(start)...)
			}
		case kindMemory:
			m.addMemory(r, m.dataPages())
		default:
			r.fail(fmt.Errorf("the module imports %q from %q, which is not a function; link it statically", name, from))
		}
	})
	out = appendSized(appendSized(out, YieldModule), YieldName)
	out = appendU32(append(out, kindFunction), m.yieldType())
	return vector(m.yieldFunction()+1+m.callbackCount(), m.appendCallbackImports(out))
}

// addMemory reads the type of a memory, which is to start with at least the given pages.
func (m *module) addMemory(r *reader, pages uint32) {
	if m.memory != nil {
		r.unsupported("several memories")
	}
	least, most := r.limits()
	least = max(least, min(pages, most))
	m.info.Memory = uint64(least) * PageSize
	if m.memory = appendU32([]byte{0}, least); most != unlimited {
		m.memory = appendU32(appendU32([]byte{1}, least), most)
	}
}

func (m *module) rewriteMemories(r *reader) []byte {
	if r.each(func() { m.addMemory(r, 0) }); m.memory == nil {
		return vector(0, nil)
	}
	return vector(1, m.memory)
}

// rewriteTables gives every table a maximum, because tables live outside the memory limit.
func (m *module) rewriteTables(r *reader) []byte {
	const entrySize = 8
	var out []byte
	count := r.each(func() {
		element := r.valueType()
		least, most := r.limits()
		r.atMost("entries in one table", uint64(least), maxTableEntries)
		if most = min(most, maxTableEntries); out == nil && m.callbacks != nil {
			m.info.FirstCallback, least = least, least+m.callbackCount()
			most = max(most, least)
		}
		out = appendU32(appendU32(append(out, byte(element), 1), least), most)
		m.info.Tables += entrySize * uint64(least)
		m.tableRoom += entrySize * uint64(most-min(least, most))
	})
	r.atMost("tables", uint64(count), maxTables)
	return vector(count, out)
}

func (m *module) rewriteGlobals(r *reader) []byte {
	var out []byte
	count := r.each(func() {
		out = append(out, byte(r.valueType()), r.byte())
		out = m.appendConstant(out, r)
		m.globals++
	})
	r.atMost("globals", uint64(count), maxDeclared)
	const mutable = 1
	for _, initial := range []int32{fullTank, 0} {
		out = append(appendI32(append(out, byte(I32), mutable, opI32Const), initial), opEnd)
	}
	return vector(count+2, out)
}

func (m *module) rewriteExports(r *reader) []byte {
	var out []byte
	var exports uint64
	count := r.each(func() {
		name, kind := r.name(), r.byte()
		var index uint32
		switch kind {
		case kindFunction:
			if index = r.index("function", len(m.functions)); r.err == nil {
				m.info.Exports[name] = m.types[m.functions[index]]
			}
			index = m.renumber(index)
		case kindGlobal:
			index = r.index("global", m.globals)
		case kindTable, kindMemory:
			index = r.u32()
		default:
			r.malformed("unknown kind of export %d", kind)
		}
		out = appendU32(append(appendSized(out, name), kind), index)
		exports++
		r.atMost("exports", exports, maxDeclared)
	})
	if m.callbacks != nil {
		count, out = count+1, append(appendSized(out, StackPointer), kindGlobal, 0)
	}
	return vector(count, out)
}

func (m *module) rewriteElements(r *reader) []byte {
	const (
		notActive   = 1 << iota
		namesTable  // or, if not active, is declarative
		expressions // in place of function indices
	)
	var out []byte
	var total uint64
	count := r.each(func() {
		flags := r.u32()
		if flags > notActive|namesTable|expressions {
			r.malformed("unknown kind of element segment %d", flags)
		}
		out = appendU32(out, flags)
		if flags&notActive == 0 {
			if flags&namesTable != 0 {
				out = appendU32(out, r.u32())
			}
			out = m.appendConstant(out, r)
		}
		switch {
		case flags&(notActive|namesTable) == 0:
		case flags&expressions != 0:
			out = append(out, byte(r.valueType()))
		default:
			out = append(out, r.byte())
		}
		var items []byte
		entries := r.each(func() {
			if flags&expressions != 0 {
				items = m.appendConstant(items, r)
			} else {
				items = appendU32(items, m.function(r))
			}
		})
		total += uint64(entries)
		r.atMost("entries in its element segments", total, maxTableEntries)
		out = append(appendU32(out, entries), items...)
	})
	r.atMost("element segments", uint64(count), maxDeclared)
	if m.callbacks != nil {
		count, out = count+1, m.appendCallbackElements(out)
	}
	return vector(count, out)
}

// dataPages is the least for an imported memory. Its size is the host's to choose,
// and OPA declares too little for large policies.
func (m *module) dataPages() uint32 {
	if m.data == nil {
		return 0
	}
	ahead := *m.data
	return m.readData(&ahead)
}

// readData returns how many pages the data needs.
func (m *module) readData(r *reader) (pages uint32) {
	const active, passive, activeInMemory = 0, 1, 2
	constant := make([]byte, 0, 32) // Go's linker makes tens of thousands of segments
	count := r.each(func() {
		var offset reader
		switch flags := r.u32(); flags {
		case activeInMemory:
			r.u32()
			fallthrough
		case active:
			offset.data = m.appendConstant(constant, r)
		case passive:
		default:
			r.malformed("unknown kind of data segment %d", flags)
		}
		if size := len(r.bytes(r.u32())); offset.more() && offset.byte() == opI32Const {
			end := uint64(uint32(offset.signed(32))) + uint64(size)
			pages = max(pages, uint32(min((end+PageSize-1)/PageSize, 1<<16)))
		}
	})
	r.atMost("data segments", uint64(count), maxDeclared)
	return pages
}

// appendConstant copies a constant expression: one instruction, then end.
func (m *module) appendConstant(out []byte, r *reader) []byte {
	start := r.pos
	switch op := r.byte(); op {
	case opRefFunc:
		out = appendU32(append(out, op), m.function(r))
	case opI32Const, opI64Const, opF32Const, opF64Const, opGlobalGet, opRefNull, opVector:
		m.skipImmediates(op, r)
		out = append(out, r.since(start)...)
	default:
		r.malformed("opcode 0x%02x is not a constant", op)
	}
	if r.byte() != opEnd {
		r.unsupported("extended constant expressions")
	}
	return append(out, opEnd)
}

// rewriteNames keeps the names of functions, for stack traces. A damaged name
// section is no reason to refuse a module, so it gives nil.
func (m *module) rewriteNames(r reader) []byte {
	const functionNames = 1
	for r.more() {
		id, names := r.byte(), r.part()
		if id != functionNames {
			continue
		}
		var out []byte
		count := names.each(func() { out = appendSized(appendU32(out, m.function(&names)), names.name()) })
		if names.finish() != nil {
			return nil
		}
		return appendSized(append(appendSized(nil, "name"), functionNames), vector(count, out))
	}
	return nil
}
