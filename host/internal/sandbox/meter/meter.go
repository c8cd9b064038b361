// Package meter rewrites a WebAssembly module so that it cannot run for long
// without calling its host.
//
// Go cannot preempt compiled wasm: a guest that spins would outlive any
// deadline and stall the garbage collector, and with it the whole process. A
// metered module counts down a hidden global as it runs, and at zero calls an
// added import, which returns or traps. Otherwise it computes what the
// original does.
//
// The same pass refuses whatever it does not understand, bounds tables, and
// gives a module that imports its memory one of its own. It leaves type
// checking to the compiler.
package meter

import (
	"bytes"
	"errors"
	"strings"
)

// The import that a metered module calls. It has no parameters or results.
const (
	YieldModule = "berth:meter"
	YieldName   = "yield"
)

// PageSize is the unit in which memory grows.
const PageSize = 64 << 10

// Limits on a module's shape. They keep a small file from costing the compiler
// or an instance a great deal of memory.
const (
	maxSignatureValues = 1000
	maxTypes           = 100_000
	maxFunctions       = 1_000_000
	maxFunctionBytes   = 8 << 20
	maxFunctionLocals  = 50_000
	// maxFunctionBlocks bounds a recursion in the compiler. No recover catches Go's stack overflowing.
	maxFunctionBlocks = 1 << 19
	maxModuleLocals   = 16 << 20
	maxTables         = 8
	maxTableEntries   = 1 << 19
	// maxDeclared is for globals, exports, and each kind of segment. Go's linker makes up to 100,000 of data.
	maxDeclared = 200_000
)

const header = "\x00asm\x01\x00\x00\x00"

const (
	sectionCustom = iota
	sectionType
	sectionImport
	sectionFunction
	sectionTable
	sectionMemory
	sectionGlobal
	sectionExport
	sectionStart
	sectionElement
	sectionCode
	sectionData
	sectionDataCount
	sectionTag
)

// sectionOrder is the order in which sections appear, which is not that of their ids.
var sectionOrder = []byte{
	sectionType, sectionImport, sectionFunction, sectionTable, sectionMemory, sectionGlobal,
	sectionExport, sectionStart, sectionElement, sectionDataCount, sectionCode, sectionData,
}

// module is what the sections read so far have declared. Indices are checked
// against it, so that a guest cannot name what the pass adds.
type module struct {
	info      Info
	types     []Signature
	functions []uint32 // the type of each function, imports first
	globals   int
	locals    uint64
	widest    int      // the most values in one signature
	tableRoom uint64   // the bytes by which the tables can grow
	memory    []byte   // its encoded limits
	data      *reader  // the data section, if there is one
	callbacks []Import // see RewriteLibrary
}

// Rewrite returns the metered form of a module, and a description of the original.
func Rewrite(wasm []byte) ([]byte, *Info, error) { return rewrite(wasm, nil) }

func rewrite(wasm []byte, callbacks []Import) ([]byte, *Info, error) {
	if err := checkHeader(wasm); err != nil {
		return nil, nil, err
	}
	sections, custom, err := split(wasm)
	if err != nil {
		return nil, nil, err
	}

	m := &module{info: Info{Exports: map[string]Signature{}}, data: sections[sectionData], callbacks: callbacks}
	// Room that stays unused costs nothing, and touching new memory is much of what this pass costs.
	out := append(make([]byte, 0, 2*len(wasm)), header...)
	for _, id := range sectionOrder {
		r, present := sections[id]
		if !present {
			if id == sectionStart || id == sectionDataCount {
				continue
			}
			r = &reader{data: []byte{0}} // an empty vector, which the pass may add to
		}
		if out = append(out, id); id == sectionCode {
			out = m.appendCode(out, r)
		} else {
			out = appendSized(out, m.rewriteSection(id, r))
		}
		if err := r.finish(); err != nil {
			return nil, nil, err
		}
	}
	if content := m.rewriteNames(custom[nameSection]); content != nil {
		out = appendSized(append(out, sectionCustom), content)
	}
	return out, &m.info, nil
}

func checkHeader(wasm []byte) error {
	starts := func(prefix string) bool { return bytes.HasPrefix(wasm, []byte(prefix)) }
	text := bytes.TrimLeft(wasm, "\ufeff \t\r\n")
	const advice = "; for Go, build with GOOS=wasip1 GOARCH=wasm go build -buildmode=c-shared"
	switch {
	case starts(header):
		return nil
	case len(wasm) == 0:
		return errors.New("the file is empty, not a WebAssembly module" + advice)
	case starts("\x00asm") && len(wasm) >= len(header) && wasm[6] == 1:
		return errors.New("the file is a WebAssembly component, not a core module; build for WASI preview 1 (wasip1), not wasip2")
	case starts("\x00asm"):
		return errors.New("the file is cut short, or is not version 1 of the WebAssembly binary format; build it again")
	case bytes.HasPrefix(text, []byte("(module")), bytes.HasPrefix(text, []byte(";;")):
		return errors.New("the file is WebAssembly text, not a binary module; convert it with wat2wasm")
	case starts("\x7fELF"), starts("MZ"), starts("\xcf\xfa\xed\xfe"):
		return errors.New("the file is a native program, not a WebAssembly module" + advice)
	case starts("\x1f\x8b"), starts("PK\x03\x04"):
		return errors.New("the file is a compressed archive, not a WebAssembly module; unpack it first")
	default:
		return errors.New("the file is not a WebAssembly module" + advice)
	}
}

// nameSection is the one custom section that the pass keeps. The rest are mostly
// debugging data, whose offsets it makes wrong.
const nameSection = "name"

// CustomSection returns the content of a custom section whose name starts with "berth.", or nil.
func CustomSection(wasm []byte, name string) []byte {
	if checkHeader(wasm) != nil {
		return nil
	}
	_, custom, _ := split(wasm) // Rewrite reports a damaged module
	return custom[name].data[custom[name].pos:]
}

// split finds the sections.
func split(wasm []byte) (sections map[byte]*reader, custom map[string]reader, err error) {
	const maxCustom = 16
	sections, custom = map[byte]*reader{}, map[string]reader{}
	r := reader{data: wasm, pos: len(header)}
	for last := -1; r.more(); {
		id := r.byte()
		content := r.part()
		switch place := bytes.IndexByte(sectionOrder, id); {
		case id == sectionCustom:
			if name := content.name(); name == nameSection || strings.HasPrefix(name, "berth.") && len(custom) < maxCustom {
				custom[name] = content
			}
		case id == sectionTag:
			r.unsupported("exception handling")
		case place <= last:
			r.malformed("section %d is unknown or out of order", id)
		default:
			kept := content
			sections[id], last = &kept, place
		}
	}
	return sections, custom, r.err
}
