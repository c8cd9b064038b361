package envelope

import (
	"bytes"
	"net/http"
	"strings"
	"testing"
)

func TestBinaryMode(t *testing.T) {
	const start = `{"specversion":"1.0","subject":`
	for _, c := range []struct{ subject, contentType, body, want string }{
		{"a", "", "", start + `"a"}`},
		{"a", "text/plain", "", start + `"a","datacontenttype":"text/plain"}`},
		{"a", "", "hi", start + `"a","data_base64":"aGk="}`},
		{"a", "", "[1]", start + `"a","data":[1]}`},
		{"a", "text/plain", "hi", start + `"a","datacontenttype":"text/plain","data":"hi"}`},
		{`"a \"b\" %25"`, "", "", start + `"a \"b\" %"}`},
		{`%22a%22+%e2%82%AC%2525`, "", "", start + `"\"a\"+€%25"}`},
		{"100%", "", "", "is not percent-encoded"},
		{"%C0%A0", "", "", "is not UTF-8"},
	} {
		got, err := FromBinaryMode(http.Header{"Ce-Subject": {c.subject}, "Content-Type": {c.contentType}}, []byte(c.body))
		if err == nil && string(got) != c.want || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %s, %v", c, got, err)
		}
	}
}

// Whatever is accepted is an event that gives the body back.
func FuzzBinaryMode(f *testing.F) {
	f.Add(`"a\\"`, "", []byte("\xff"))
	f.Add("%41", "text/plain", []byte("1"))
	f.Fuzz(func(t *testing.T, subject, contentType string, body []byte) {
		message, err := FromBinaryMode(http.Header{"Ce-Subject": {subject}, "Content-Type": {contentType}}, body)
		if err != nil {
			return
		}
		var e Event
		if err := e.Parse(message); err != nil {
			t.Fatalf("%s: %v", message, err)
		}
		if got, err := e.Payload(); err != nil || !IsJSON(contentType) && !bytes.Equal(bytes.TrimSpace(got), bytes.TrimSpace(body)) {
			t.Errorf("%q became %q, %v", body, got, err)
		}
	})
}
