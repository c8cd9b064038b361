package mend

import (
	"fmt"
	"slices"
	"sync"
)

// instruction is one of the few that OPA writes for a rule. It has no stack to
// speak of: each call reads locals and constants, and its result goes to a local.
type instruction struct {
	opcode    byte
	immediate uint32
	code      code
}

func decode(body []byte) (locals code, instructions []instruction, err error) {
	r := reader{rest: body}
	r.each(func() { r.u32(); r.byte() })
	locals = body[:len(body)-len(r.rest)]
	for r.more() {
		start := r.rest
		in := instruction{opcode: r.byte()}
		switch in.opcode {
		case opUnreachable, opNop, opElse, opEnd, opReturn, opDrop, opSelect, opI32Eqz, opI32Eq, opI32Ne:
		case opCallIndirect, opI32Load, opI32Store:
			r.u32()
			r.u32()
		case opBlock, opLoop, opIf, opBr, opBrIf, opCall, opLocalGet, opLocalSet, opLocalTee, opI32Const, opI64Const:
			in.immediate = r.u32()
		default:
			return nil, nil, fmt.Errorf("has the opcode 0x%02x", in.opcode)
		}
		in.code = start[:len(start)-len(r.rest)]
		instructions = append(instructions, in)
	}
	if r.failed {
		return nil, nil, errDamaged
	}
	return locals, instructions, nil
}

var nativeIndex = sync.OnceValue(func() map[string]int {
	index := map[string]int{}
	for i, native := range Natives {
		index[native.Function] = i
	}
	return index
})

// rule is one function that is being mended.
type rule struct {
	*module
	generated    bool
	instructions []instruction

	// inData holds the locals that a reference has reached from data, without
	// passing through a variable.
	inData map[uint32]bool
	// open has an entry for each open block: for a loop the place of its opa_value_iter, and otherwise 0.
	open []int
	// arrays holds how many blocks were open when each local was given a new array.
	arrays map[uint32]int
}

func (m *module) mendRule(body []byte, generated bool) ([]byte, error) {
	const dataParameter = 1
	locals, instructions, err := decode(body)
	if err != nil {
		return nil, err
	}
	r := rule{module: m, generated: generated, instructions: instructions, inData: map[uint32]bool{dataParameter: true}, arrays: map[uint32]int{}}
	for at, in := range instructions {
		switch in.opcode {
		case opBlock, opLoop, opIf:
			r.open = append(r.open, 0)
		case opEnd:
			r.open = r.open[:max(len(r.open)-1, 0)]
		case opCall:
			r.mendCall(at)
		}
	}
	out := append(make([]byte, 0, len(body)+len(body)/16), locals...)
	for _, in := range instructions {
		out = append(out, in.code...)
	}
	return out, nil
}

// immediate returns that of the instruction at a place, if it has one of the opcodes.
func (r *rule) immediate(at int, opcodes ...byte) (uint32, bool) {
	if at < 0 || at >= len(r.instructions) || !slices.Contains(opcodes, r.instructions[at].opcode) {
		return 0, false
	}
	return r.instructions[at].immediate, true
}

func (r *rule) mendCall(at int) {
	callee := r.names[r.instructions[at].immediate]
	firstOfTwo, isLocal := r.immediate(at-2, opLocalGet)
	result, kept := r.immediate(at+1, opLocalSet, opLocalTee)
	switch callee {
	case "opa_value_get":
		if isLocal && kept && r.inData[firstOfTwo] {
			r.inData[result] = true
			r.instructions[at].code = call(r.dataGet())
		}
	case "opa_value_iter":
		if len(r.open) > 0 {
			r.open[len(r.open)-1] = at
		}
	case "opa_array_with_cap":
		if kept {
			r.arrays[result] = len(r.open)
		}
	case "opa_array_append":
		// Only an array shows in which order a loop went, and only one from outside that loop.
		for _, iter := range r.open[min(r.arrays[firstOfTwo], len(r.open)):] {
			if iter != 0 {
				r.instructions[iter].code = call(r.orderedIter())
			}
		}
	}

	if index, isNative := nativeIndex()[callee]; isNative && Natives[index].Place != Inside {
		r.instructions[at].code = call(r.nativeStub(index, r.generated))
	}
	if operands := slices.Index(dispatchers[:], callee); operands >= 0 && r.generated {
		if _, isConstant := r.immediate(at-operands-1, opI32Const); isConstant {
			r.instructions[at-operands-1].code = const32(InGenerated)
		}
	}
}
