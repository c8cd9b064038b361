//go:build wasip1

package link

import (
	"unsafe"

	"github.com/berth/berth/abi"
)

//go:wasmimport berth call
//go:noescape
func hostCall(op uint32, frame unsafe.Pointer, length uint32) int32

//go:wasmimport berth read
//go:noescape
func hostRead(into unsafe.Pointer, length uint32)

//go:wasmexport berth_abi_v1
func abiVersion() {}

// reply stays reachable, and so in place, until the host has read it.
var reply []byte

//go:wasmexport berth_handle
func handle(call, length uint32) uint64 {
	var failed bool
	reply, failed = Serve(reply[:0], abi.Call(call), read(length))
	size := int32(len(reply))
	if failed {
		size = -size
	}
	return abi.Result(uint32(uintptr(unsafe.Pointer(unsafe.SliceData(reply)))), size)
}

var frames = Slab[byte]{Piece: 8 << 10}

// read takes the waiting frame into new memory, so that handlers may keep what they are given.
func read(length uint32) []byte {
	if length == 0 {
		return nil
	}
	frame := frames.Take(int(length))
	hostRead(unsafe.Pointer(&frame[0]), length)
	return frame
}

func exchange(op abi.Op, request []byte) (reply []byte, failed bool) {
	length := hostCall(uint32(op), unsafe.Pointer(unsafe.SliceData(request)), uint32(len(request)))
	if length < 0 {
		return read(uint32(-length)), true
	}
	return read(uint32(length)), false
}
