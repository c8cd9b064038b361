package envelope

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/cloudevents/sdk-go/v2/event"
	"pgregory.net/rapid"
)

var (
	word          = rapid.StringMatching(`[a-z0-9"\\<é😀]{1,12}`)
	extensionName = rapid.StringMatching(`x[a-z0-9]{1,8}`)
)

func drawJSON(t *rapid.T, depth int) string {
	kind := rapid.IntRange(0, min(depth, 1)*2+2).Draw(t, "kind")
	if kind < 3 {
		quoted, _ := json.Marshal(rapid.String().Draw(t, "string"))
		return []string{"true", rapid.StringMatching(`-?[1-9][0-9]{0,25}(\.[0-9]{1,3})?`).Draw(t, "number"), string(quoted)}[kind]
	}
	var parts []string
	for i := range rapid.IntRange(0, 3).Draw(t, "length") {
		part := drawJSON(t, depth-1)
		if kind == 4 {
			part = fmt.Sprintf(`"%s":%s`, []string{"id", "data", "k"}[i], part)
		}
		parts = append(parts, part)
	}
	return "[{"[kind-3:kind-2] + strings.Join(parts, ",") + "]}"[kind-3:kind-2]
}

func drawBody(t *rapid.T) (contentType string, body []byte) {
	switch rapid.IntRange(0, 2).Draw(t, "form") {
	case 0:
		return "application/json", []byte(drawJSON(t, 3))
	case 1:
		return "text/plain", []byte(rapid.StringN(1, 40, -1).Draw(t, "text"))
	}
	return "application/octet-stream", rapid.SliceOfN(rapid.Byte(), 1, 2000).Draw(t, "bytes")
}

func TestReadsWhatTheSDKWrites(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		theirs := event.New()
		theirs.SetID(word.Draw(t, "id"))
		theirs.SetType(word.Draw(t, "type"))
		theirs.SetSubject(word.Draw(t, "subject"))
		theirs.SetSource("/source")
		theirs.SetTime(time.Unix(0, rapid.Int64Min(1).Draw(t, "time")))
		for name, value := range rapid.MapOf(extensionName, rapid.String()).Draw(t, "extensions") {
			theirs.SetExtension(name, value)
		}
		contentType, body := drawBody(t)
		theirs.SetDataContentType(contentType)
		theirs.DataEncoded, theirs.DataBase64 = body, IsBinary(contentType)
		text, err := theirs.MarshalJSON()
		var ours Event
		if err != nil || ours.Parse(text) != nil || ours.Validate() != nil {
			t.Fatalf("%s: %v", text, err)
		}
		payload, err := ours.Payload()
		at, _ := ours.Time()
		if err != nil || !bytes.Equal(payload, body) || !at.Equal(theirs.Time()) || !sameAttributes(&ours, &theirs) {
			t.Fatalf("misread %s: %v", text, err)
		}
	})
}

func TestTheSDKReadsWhatWeWrite(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		contentType, body := drawBody(t)
		attributes := []Attribute{{"id", word.Draw(t, "id")}, {"source", "/source"}, {"type", word.Draw(t, "type")}}
		added := Attribute{extensionName.Draw(t, "name"), rapid.String().Draw(t, "value")}
		var ours Event
		if err := ours.Parse(Append(nil, attributes, contentType, body)); err != nil {
			t.Fatal(err)
		}
		text := ours.Amend(nil, []Attribute{added}, []Attribute{{"id", "other"}})
		var theirs event.Event
		if err := theirs.UnmarshalJSON(text); err != nil || theirs.Validate() != nil {
			t.Fatalf("%s: %v", text, err)
		}
		if theirs.ID() != attributes[0].Value || theirs.Type() != attributes[2].Value ||
			theirs.Extensions()[added.Name] != added.Value || !bytes.Equal(theirs.Data(), body) {
			t.Fatalf("%s was read as %v", text, theirs)
		}
	})
}

func sameAttributes(ours *Event, theirs *event.Event) bool {
	for name, value := range theirs.Extensions() {
		if text, isText := value.(string); isText && ours.Get(name) != nil && string(ours.Get(name).Text()) != text {
			return false
		}
	}
	trimmed := func(b []byte) string { return strings.TrimSpace(string(b)) }
	return trimmed(ours.ID()) == strings.TrimSpace(theirs.ID()) && trimmed(ours.Type()) == strings.TrimSpace(theirs.Type()) &&
		trimmed(ours.Subject()) == strings.TrimSpace(theirs.Subject()) && string(ours.SpecVersion()) == theirs.SpecVersion()
}

// FuzzParse holds the syntax to encoding/json, since the SDK lets some invalid
// JSON by, and the meaning of valid events to the SDK.
func FuzzParse(f *testing.F) {
	f.Add([]byte(`{` + required + `,"subject":"\u00e9","x":"y","data":{"a":[1,null]}}`))
	f.Add([]byte(`{"data":"a\nb","datacontenttype":"text/plain",` + required + `}`))
	f.Add([]byte(` {` + required + `,"data_base64":"YQ==" }`))
	f.Fuzz(func(t *testing.T, text []byte) {
		var ours Event
		var members map[string]json.RawMessage
		valid := utf8.Valid(text) && json.Unmarshal(text, &members) == nil && members != nil
		if err := ours.Parse(text); err != nil {
			if valid && !strings.Contains(err.Error(), "twice") && !strings.Contains(err.Error(), "deeper") {
				t.Fatalf("refused %q: %v", text, err)
			}
			return
		}
		if !valid {
			t.Fatalf("accepted %q", text)
		}
		checkMembersAndAmend(t, &ours, members)

		// The SDK folds the case of extensions' names, and mangles half a surrogate pair.
		var theirs event.Event
		if ours.Validate() != nil || hasUpperCaseName(members) || bytes.Contains(bytes.ToLower(text), []byte(`\ud`)) ||
			theirs.UnmarshalJSON(text) != nil || theirs.Validate() != nil {
			return
		}
		payload, err := ours.Payload()
		comparable := len(theirs.Data()) > 0 && (ours.Binary() || theirs.DataContentType() == "" || theirs.DataContentType() == "text/plain")
		if err != nil || !sameAttributes(&ours, &theirs) || (comparable && !bytes.Equal(bytes.TrimSpace(payload), bytes.TrimSpace(theirs.Data()))) {
			t.Fatalf("%q: payload %q, %v; the SDK has %v", text, payload, err, theirs)
		}
	})
}

func hasUpperCaseName(members map[string]json.RawMessage) bool {
	for name := range members {
		if name != strings.ToLower(name) {
			return true
		}
	}
	return false
}

func checkMembersAndAmend(t *testing.T, e *Event, members map[string]json.RawMessage) {
	for name, want := range members {
		if got := e.Get(name); !bytes.Equal(got, want) {
			t.Fatalf("%q: %s is %q", e.Bytes(), name, got)
		}
	}
	want := maps.Clone(members)
	want["x"] = []byte(`"set"`)
	if isBlank([]byte(want["id"])) {
		want["id"] = []byte(`"default"`)
	}
	var got map[string]json.RawMessage
	amended := e.Amend(nil, []Attribute{{"x", "set"}}, []Attribute{{"id", "default"}})
	if err := json.Unmarshal(amended, &got); err != nil || !maps.EqualFunc(got, want, func(a, b json.RawMessage) bool { return bytes.Equal(a, b) }) {
		t.Fatalf("%q was amended to %q: %v", e.Bytes(), amended, err)
	}
}

func FuzzAppend(f *testing.F) {
	f.Add("text/plain", []byte("caf\xe9"))
	f.Add("application/json", []byte(` {"n":9007199254740993} `))
	f.Add("", []byte("a\x00\""))
	f.Fuzz(func(t *testing.T, contentType string, body []byte) {
		var e Event
		text := Append(nil, []Attribute{{"id", "1"}, {"source", "s"}, {"type", "t"}}, contentType, body)
		if err := e.Parse(text); err != nil || e.Validate() != nil {
			t.Fatalf("%q: %v", text, err)
		}
		got, err := e.Payload()
		if IsJSON(contentType) && !e.Binary() && len(body) > 0 {
			if bytes.Equal(got, bytes.TrimSpace(body)) {
				return
			}
			got = e.Data().Text()
		}
		if err != nil || !bytes.Equal(got, body) {
			t.Fatalf("%q came back as %q: %v", body, got, err)
		}
	})
}

// sampleEvent is about size bytes, with a list of small records as its data.
func sampleEvent(size int) []byte {
	text := `{"specversion":"1.0","id":"4f1c9b2e","source":"orders","type":"order.placed",`
	if size <= 100 {
		return []byte(text + `"data":{"orderId":123}}`)
	}
	text += `"datacontenttype":"application/json","time":"2026-01-02T03:04:05Z","topic":"orders","pubsubname":"pubsub",` +
		`"traceparent":"00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01","data":{"items":[`
	for i := 0; len(text) < size-40; i++ {
		text += fmt.Sprintf(`{"sku":"A-%05d","name":"Café table, oak","quantity":%d,"price":129.95,"gift":false},`, i, i%7)
	}
	return []byte(text + `null]}}`)
}

// BenchmarkParse does the same work on both sides: read the event and validate it.
func BenchmarkParse(b *testing.B) {
	for _, size := range []int{100, 1000, 10000} {
		text := sampleEvent(size)
		run := func(name string, parse func() bool) {
			b.Run(fmt.Sprintf("%dB/%s", size, name), func(b *testing.B) {
				b.ReportAllocs()
				b.SetBytes(int64(len(text)))
				for b.Loop() {
					if !parse() {
						b.Fatal("refused")
					}
				}
			})
		}
		run("berth", func() bool {
			var e Event
			return e.Parse(text) == nil && e.Validate() == nil
		})
		run("sdk-go", func() bool {
			var e event.Event
			return e.UnmarshalJSON(text) == nil && e.Validate() == nil
		})
	}
}
