package tenant

import (
	"reflect"
	"testing"

	"github.com/berth/berth/host/internal/wire/envelope"
)

func TestUnwrap(t *testing.T) {
	for payload, want := range map[string]Envelope{
		`{"type":"t","data":{"n":9007199254740993},"schema":"ac\u006de"}`: {"t", "acme", []byte(`{"n":9007199254740993}`)},
		`{"data":null,"type":"t","schema":{"type":"object"}}`:             {"t", "", []byte("null")},
		`{"type":"t","data":"x","schema":7}`:                              {"t", "7", []byte(`"x"`)},
	} {
		if got := Unwrap([]byte(payload)); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v", payload, got)
		}
	}
	for _, payload := range []string{`{"data":1,"schema":"acme"}`, `{"type":"t","data":1`, `[1]`, "\xff", " "} {
		if got := Unwrap([]byte(payload)); !reflect.DeepEqual(got, Envelope{Data: []byte(payload)}) {
			t.Errorf("%q: got %+v", payload, got)
		}
	}
	payload := []byte(`{"type":"t","data":123}`)
	if data := Unwrap(payload).Data; &data[0] != &payload[19] {
		t.Error("the data was copied")
	}
}

func TestOfEvent(t *testing.T) {
	for text, want := range map[string]string{
		`{"id":"1","schema":"acme","data":{"type":"t","data":1,"schema":"other"}}`: "acme",
		`{"id":"1","data":{"type":"t","data":1,"schema":"acme"}}`:                  "acme",
		`{"id":"1","sch\u0065ma":"acme"}`:                                          "acme",
		`{"id":"1","dataschema":"urn:x","data":{"schema":"not an envelope"}}`:      "",
	} {
		var event envelope.Event
		if err := event.Parse([]byte(text)); err != nil || OfEvent(&event) != want {
			t.Errorf("%s: got %q, %v", text, OfEvent(&event), err)
		}
	}
}
