package abi

import (
	"bytes"
	"reflect"
	"strings"
	"testing"
)

func TestWireLayout(t *testing.T) {
	frame := &Response{Status: 201, Header: []Pair{{"a", "b"}}, Body: []byte{}}
	want := "\x01\x00\x08\x00\x00\x00\xc9\x00\x00\x00\x00\x00\x00\x00" +
		"\x02\x00\x0e\x00\x00\x00" + "\x01\x00\x01\x00\x00\x00a" + "\x02\x00\x01\x00\x00\x00b" +
		"\x03\x00\x00\x00\x00\x00"
	if got := Append(nil, frame); string(got) != want || Size(frame) != len(want) {
		t.Fatalf("got %q (size %d), want %q", got, Size(frame), want)
	}
	var back Response
	if err := Decode([]byte(want), &back); err != nil || !reflect.DeepEqual(&back, frame) {
		t.Fatalf("got %+v, %v", back, err)
	}
}

func TestUnknownFieldsAreSkipped(t *testing.T) {
	data := Append([]byte("\xe7\x03\x03\x00\x00\x00new"), &StateKey{Store: "s", Key: "k"})
	var got StateKey
	if err := Decode(data, &got); err != nil || got != (StateKey{"s", "k"}) {
		t.Fatalf("got %+v, %v", got, err)
	}
}

func TestNestedTagsDoNotLeakIntoTheirParent(t *testing.T) {
	sent := Manifest{Subscriptions: []Subscription{{Pubsub: "p", Metadata: []Pair{{"n", "v"}}}}}
	var got Manifest
	if err := Decode(Append(nil, &sent), &got); err != nil || !reflect.DeepEqual(got, sent) {
		t.Fatalf("got %+v, %v", got, err)
	}
}

func TestBadFramesAreRefused(t *testing.T) {
	for want, data := range map[string][]byte{
		"ends inside a field": []byte("\x03\x00\xff\xff\xff\xffx"),
		"in place of 8":       []byte("\x01\x00\x01\x00\x00\x00x"),
		"more than":           bytes.Repeat([]byte("\x02\x00\x00\x00\x00\x00"), maxFields+1),
	} {
		if err := Decode(data, new(Response)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// Whatever decodes must encode to a frame of the stated size that decodes to the same value.
func FuzzDecode(f *testing.F) {
	f.Add(Append(nil, &Request{Method: "GET", Header: []Pair{{"a", "b"}}, Body: []byte("x"), Route: 3}))
	f.Add(Append(nil, &Manifest{Routes: []string{"/a"}, Subscriptions: []Subscription{{Topic: "t"}}}))
	f.Add(Append(nil, &Request{Header: []Pair{{"a", "b"}, {"empty", ""}}, Params: []Pair{{"c", "d"}}}))
	f.Add(Append(nil, &Response{Status: 201, Header: []Pair{{"a", "b"}, {}}, Body: []byte{}, Rollback: true}))
	for _, full := range []Frame{new(Request), new(Response)} { // so that the quick codecs cannot miss a field
		fill(reflect.ValueOf(full).Elem(), new(int64))
		f.Add(Append(nil, full))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, frames := range [][2]Frame{
			{new(Request), new(Request)}, {new(Response), new(Response)}, {new(Manifest), new(Manifest)},
			{new(Event), new(Event)}, {new(Publish), new(Publish)}, {new(StateWrite), new(StateWrite)},
		} {
			first, second := frames[0], frames[1]
			err, inPlace := Decode(data, first), fresh(first)
			if (DecodeInPlace(data, inPlace) == nil) != (err == nil) || err == nil && !reflect.DeepEqual(first, inPlace) {
				t.Fatalf("%+v, %v; in place it is %+v", first, err, inPlace)
			}
			if err != nil {
				continue
			}
			again := Append(nil, first)
			if err := DecodeInPlace(again, second); err != nil || len(again) != Size(first) || !reflect.DeepEqual(first, second) {
				t.Fatalf("%+v came back as %+v, %v", first, second, err)
			}
		}
	})
}
