package wasmapi

import (
	"testing"

	"github.com/berth/berth/abi"
)

func TestAStoredBindingRequestKeepsItsForm(t *testing.T) {
	const stored = "\x00\x00\x01" + "\x01\x00\x04\x00\x00\x00mail" + "\x02\x00\x04\x00\x00\x00post" + "\x03\x00\x02\x00\x00\x00{}"
	if now := abi.Append([]byte(storedBinding), &abi.BindingRequest{Name: "mail", Operation: "post", Data: []byte("{}")}); string(now) != stored {
		t.Errorf("it is now stored as %q", now)
	}
	// A host that does not know the form must not send it as a request over HTTP.
	if abi.Decode([]byte(stored), new(abi.Request)) == nil {
		t.Error("it reads as a request over HTTP")
	}
}
