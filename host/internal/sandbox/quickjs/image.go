package quickjs

import (
	"bytes"
	"encoding/binary"
)

// imageVersion changes with the layout of an Image, or with how a VM sets the engine up.
const imageVersion = 1

// Image is an engine's memory with a script in it. Starting from one saves parsing and most often
// evaluating. Only this host makes them, and only one with the same [Fingerprint] can use them.
//
// It is an imageHeader and then, for each piece of memory that is not all zeros, its address and its bytes.
type Image []byte

type imageHeader struct {
	Roots      roots
	MemorySize uint32
}

const pieceSize = 4 << 10

var zeros [pieceSize]byte

// Snapshot returns the image of a VM that is not running.
func (vm *VM) Snapshot() (image Image, err error) {
	defer catch(&err)
	size := vm.machine.MemorySize()
	image, err = binary.Append(nil, le, imageHeader{vm.roots, size})
	for at := uint32(0); at < size; at += pieceSize {
		onStack := at >= vm.Stack && at+pieceSize <= vm.Stack+stackSize
		if piece := vm.view(at, pieceSize); !onStack && (at < vm.dataEnd || !bytes.Equal(piece, zeros[:])) {
			image = append(le.AppendUint32(image, at), piece...)
		}
	}
	return image, err
}

// Restore takes the place of [VM.Load].
func (vm *VM) Restore(image Image) (err error) {
	defer catch(&err)
	var header imageHeader
	read, err := binary.Decode(image, le, &header)
	must(err)
	must(vm.machine.GrowTo(uint64(header.MemorySize)))
	for rest := image[read:]; len(rest) > 0; rest = rest[4+pieceSize:] {
		copy(vm.view(le.Uint32(rest), pieceSize), rest[4:])
	}
	vm.roots = header.Roots
	vm.machine.SetStackPointer(vm.Stack + stackSize)
	return nil
}
