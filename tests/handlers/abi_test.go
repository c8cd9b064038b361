package handlers

import (
	"slices"
	"testing"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/tests/harness"
)

func TestEveryPointerAndLengthFromAGuestIsChecked(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	callHost, read, empty := []byte{0x10, 0, 0x1a}, []byte{0x10, 1}, harness.I64(0)
	for name, c := range map[string]struct {
		code   []byte
		status int
		says   string
	}{
		"an empty reply":         {empty, 200, ""},
		"a reply outside memory": {harness.I64(abi.Result(65530, 100)), 500, "out of bounds"},
		"a reply that wraps":     {harness.I64(abi.Result(0xffffffff, 2)), 500, "out of bounds"},
		"the most negative size": {harness.I64(abi.Result(0, -1<<31)), 500, "limit"},
		"a cut frame":            {harness.I64(abi.Result(0, 3)), 500, "ends inside a field"},
		"a call outside memory":  {slices.Concat(harness.I32(1), harness.I32(-1), harness.I32(8), callHost, empty), 500, "out of bounds"},
		"a read outside memory":  {slices.Concat(harness.I32(65535), []byte{0x20, 1}, read, empty), 500, "out of bounds"},
		"a short read":           {slices.Concat(harness.I32(100), harness.I32(1), read, empty), 500, "waiting frame"},
		"an unknown operation":   {slices.Concat(harness.I32(9999), harness.I32(0), harness.I32(0), callHost, empty), 200, ""},
	} {
		t.Log(name)
		h.CLI("deploy", harness.HandMade{Version: "1", CallImport: "call", Code: c.code}.File(t))
		h.Invoke("guest", "x", "").Want(c.status, c.says)
	}
}

func TestAModuleThatCannotRunIsRefusedAndTheOldOneStays(t *testing.T) {
	t.Parallel()
	h := harness.Serve(t)
	h.Deploy(harness.CounterGuest)
	dir := harness.Files(t, map[string]string{"text": "package main\n", "component": "\x00asm\x0d\x00\x01\x00", "bare": "\x00asm\x01\x00\x00\x00"})
	for file, says := range map[string]string{
		dir + "/text":      "not a WebAssembly",
		dir + "/component": "component",
		dir + "/bare":      "memory|SDK",
		harness.HandMade{Version: "2", CallImport: "call", Code: harness.I64(0)}.File(t):     "ABI version 2",
		harness.HandMade{Version: "1", CallImport: "teleport", Code: harness.I64(0)}.File(t): "teleport",
	} {
		output, err := h.TryCLI("deploy", file, "--app-id", "counter")
		if err == nil || !harness.Matches(says, output) {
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
