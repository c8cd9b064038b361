package tests

import (
	"encoding/binary"
	"slices"
	"testing"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/tests/harness"
)

// handMade is a guest assembled from the ABI's description alone. It has the
// route "/x", and for a call to it runs code that must leave an i64.
type handMade struct {
	version, callImport string
	code                []byte
}

func i32(n int32) []byte  { return signed([]byte{0x41}, int64(n)) }
func i64(n uint64) []byte { return signed([]byte{0x42}, int64(n)) }

func signed(out []byte, n int64) []byte {
	for ; n < -64 || n > 63; n >>= 7 {
		out = append(out, byte(n)|0x80)
	}
	return append(out, byte(n)&0x7f)
}

func (g handMade) file(t *testing.T) string {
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
		section(2, slices.Concat(name("berth"), name(g.callImport), []byte{0, 0}), slices.Concat(name("berth"), name("read"), []byte{0, 1})),
		section(3, []byte{2}, []byte{3}),
		section(5, []byte{0, 1}),
		section(7, append(name("memory"), 2, 0), append(name("berth_handle"), 0, 2), append(name("berth_abi_v"+g.version), 0, 3)),
		section(10,
			// if call == describe { return manifest }; code
			sized([]byte("\x00\x20\x00\x41\x01\x46\x04\x40"), i64(abi.Result(0, int32(len(manifest)))), []byte("\x0f\x0b"), g.code, []byte{0x0b}),
			sized([]byte{0, 0x0b})),
		section(11, slices.Concat([]byte{0}, i32(0), []byte{0x0b}, sized(manifest))),
	)
	return harness.Files(t, map[string]string{"guest.wasm": string(module)}) + "/guest.wasm"
}

func TestEveryPointerAndLengthFromAGuestIsChecked(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	callHost, read, empty := []byte{0x10, 0, 0x1a}, []byte{0x10, 1}, i64(0)
	for name, c := range map[string]struct {
		code   []byte
		status int
		says   string
	}{
		"an empty reply":         {empty, 200, ""},
		"a reply outside memory": {i64(abi.Result(65530, 100)), 500, "out of bounds"},
		"a reply that wraps":     {i64(abi.Result(0xffffffff, 2)), 500, "out of bounds"},
		"the most negative size": {i64(abi.Result(0, -1<<31)), 500, "limit"},
		"a cut frame":            {i64(abi.Result(0, 3)), 500, "ends inside a field"},
		"a call outside memory":  {slices.Concat(i32(1), i32(-1), i32(8), callHost, empty), 500, "out of bounds"},
		"a read outside memory":  {slices.Concat(i32(65535), []byte{0x20, 1}, read, empty), 500, "out of bounds"},
		"a short read":           {slices.Concat(i32(100), i32(1), read, empty), 500, "waiting frame"},
		"an unknown operation":   {slices.Concat(i32(9999), i32(0), i32(0), callHost, empty), 200, ""},
	} {
		t.Log(name)
		h.CLI("deploy", handMade{"1", "call", c.code}.file(t))
		h.Invoke("guest", "x", "").Want(c.status, c.says)
	}
}

func TestAModuleThatCannotRunIsRefusedAndTheOldOneStays(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	h.Deploy(counter)
	dir := harness.Files(t, map[string]string{"text": "package main\n", "component": "\x00asm\x0d\x00\x01\x00", "bare": "\x00asm\x01\x00\x00\x00"})
	for file, says := range map[string]string{
		dir + "/text":                             "not a WebAssembly",
		dir + "/component":                        "component",
		dir + "/bare":                             "memory|SDK",
		handMade{"2", "call", i64(0)}.file(t):     "ABI version 2",
		handMade{"1", "teleport", i64(0)}.file(t): "teleport",
	} {
		output, err := h.TryCLI("deploy", file, "--app-id", "counter")
		if err == nil || !matches(says, output) {
			t.Errorf("%s: got %v %s, want %q", file, err, output, says)
		}
		if _, err := h.TryCLI("deploy", file, "--app-id", "newcomer"); err == nil {
			t.Errorf("%s was deployed", file)
		}
	}
	h.Invoke("counter", "echo", "still here").WantBody("still here")
	if apps := harness.Decode[[]struct{ Version int }](t, h.CLI("apps", "--json")); len(apps) != 1 || apps[0].Version != 1 {
		t.Errorf("the apps are %v", apps)
	}
}
