package sandbox

import (
	"errors"
	"fmt"

	"github.com/tetratelabs/wazero/experimental"

	"github.com/berth/berth/host/internal/sandbox/meter"
)

// ErrOutOfBounds is wrapped by the error for a pointer or length that leaves a guest's memory.
var ErrOutOfBounds = errors.New("out of bounds memory access")

// View returns guest memory to read or write in place.
//
// The bytes are not on Go's heap. They are valid until the guest next runs or
// the instance is released, and touching them later can crash the process:
// copy whatever must last.
func (inst *Instance) View(pointer, length uint32) ([]byte, error) {
	end := uint64(pointer) + uint64(length)
	if size := len(inst.memory.bytes); end > uint64(size) {
		return nil, fmt.Errorf("%w: %d bytes at %d, in a memory of %d", ErrOutOfBounds, length, pointer, size)
	}
	return inst.memory.bytes[pointer:end:end], nil
}

// MustView is View for host functions: it takes values straight from the stack,
// and traps if they are out of bounds.
func (inst *Instance) MustView(pointer, length uint64) []byte {
	view, err := inst.View(uint32(pointer), uint32(length))
	if err != nil {
		inst.Trap(err)
	}
	return view
}

// Write copies data into guest memory.
func (inst *Instance) Write(pointer uint32, data []byte) error {
	view, err := inst.View(pointer, uint32(min(uint64(len(data)), maxMemory+1)))
	copy(view, data)
	return err
}

// MemorySize returns the size of guest memory in bytes.
func (inst *Instance) MemorySize() uint32 { return uint32(len(inst.memory.bytes)) }

// GrowTo makes guest memory at least size bytes long.
func (inst *Instance) GrowTo(size uint64) error {
	current := uint64(inst.MemorySize())
	if size <= current {
		return nil
	}
	if size <= inst.memory.limit && inst.memory.inUse {
		pages := (size - current + meter.PageSize - 1) / meter.PageSize
		if _, grown := inst.module.Memory().Grow(uint32(pages)); grown {
			return nil
		}
	}
	if inst.failure != nil {
		return inst.failure
	}
	return fmt.Errorf("the guest's memory cannot grow to %d bytes: its limit is %s", size, byteSize(inst.memory.limit))
}

// linearMemory is a guest's memory. Enforcing the limit here, and not in
// wazero, tells a guest that ran out from one that trapped for another reason.
type linearMemory struct {
	region
	owner    *Instance
	bytes    []byte
	limit    uint64
	inUse    bool  // the module has a memory
	refused  bool  // growth was refused during this call
	reported int64 // its share of the pool's count
}

func (m *linearMemory) open(initial, limit uint64) error {
	m.limit = limit
	err := m.reserve(limit)
	if err == nil {
		if m.bytes, err = m.commit(initial); err != nil {
			m.release()
		}
	}
	return err
}

func (m *linearMemory) close() {
	m.bytes = nil
	m.release()
}

// Allocate implements experimental.MemoryAllocator.
func (m *linearMemory) Allocate(_, _ uint64) experimental.LinearMemory {
	m.inUse = true
	return m
}

// Reallocate implements experimental.LinearMemory.
func (m *linearMemory) Reallocate(size uint64) []byte {
	if size == uint64(len(m.bytes)) {
		return m.bytes
	}
	if size <= m.limit && m.owner.afford(m.owner.footprint(size)) {
		if grown, err := m.commit(size); err == nil {
			m.bytes = grown
			return grown
		}
	}
	if m.refused = true; m.owner.script != nil {
		// The engine would throw an error that the script could catch, and that has no stack.
		m.owner.Trap(errNoMemory)
	}
	return nil
}

// Free implements experimental.LinearMemory. The instance frees its memory
// itself, because wazero does not when instantiation fails.
func (*linearMemory) Free() {}
