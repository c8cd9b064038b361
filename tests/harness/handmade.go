package harness

import (
	"encoding/binary"
	"slices"
	"testing"

	"github.com/berth/berth/abi"
)

// HandMade is a guest assembled from the ABI's description alone. It has the
// route "/x", and for a call to it runs code that must leave an i64.
type HandMade struct {
	Version, CallImport string
	Code                []byte
}

// I32 is the instruction that pushes a 32-bit constant.
func I32(n int32) []byte { return signed([]byte{0x41}, int64(n)) }

// I64 is the instruction that pushes a 64-bit constant.
func I64(n uint64) []byte { return signed([]byte{0x42}, int64(n)) }

func signed(out []byte, n int64) []byte {
	for ; n < -64 || n > 63; n >>= 7 {
		out = append(out, byte(n)|0x80)
	}
	return append(out, byte(n)&0x7f)
}

// File writes the module, and returns its path.
func (g HandMade) File(t *testing.T) string {
	sized := func(parts ...[]byte) []byte {
		content := slices.Concat(parts...)
		return append(binary.AppendUvarint(nil, uint64(len(content))), content...)
	}
	name := func(text string) []byte { return sized([]byte(text)) }
	section := func(id byte, entries ...[]byte) []byte {
		return append([]byte{id}, sized([]byte{byte(len(entries))}, slices.Concat(entries...))...)
	}
	manifest := abi.Append(nil, &abi.Manifest{Routes: []string{"/x"}})
	module := slices.Concat(
		[]byte("\x00asm\x01\x00\x00\x00"),
		section(1, []byte("\x60\x03\x7f\x7f\x7f\x01\x7f"), []byte("\x60\x02\x7f\x7f\x00"), []byte("\x60\x02\x7f\x7f\x01\x7e"), []byte("\x60\x00\x00")),
		section(2, slices.Concat(name("berth"), name(g.CallImport), []byte{0, 0}), slices.Concat(name("berth"), name("read"), []byte{0, 1})),
		section(3, []byte{2}, []byte{3}),
		section(5, []byte{0, 1}),
		section(7, append(name("memory"), 2, 0), append(name("berth_handle"), 0, 2), append(name("berth_abi_v"+g.Version), 0, 3)),
		section(10,
			// if call == describe { return manifest }; code
			sized([]byte("\x00\x20\x00\x41\x01\x46\x04\x40"), I64(abi.Result(0, int32(len(manifest)))), []byte("\x0f\x0b"), g.Code, []byte{0x0b}),
			sized([]byte{0, 0x0b})),
		section(11, slices.Concat([]byte{0}, I32(0), []byte{0x0b}, sized(manifest))),
	)
	return Files(t, map[string]string{"guest.wasm": string(module)}) + "/guest.wasm"
}
