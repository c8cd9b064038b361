package envelope

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/berth/berth/host/internal/wire/jsonscan"
)

const required = `"specversion":"1.0","id":"1","source":"s","type":"t"`

func parse(t testing.TB, text string) *Event {
	t.Helper()
	e := new(Event)
	if err := e.Parse([]byte(text)); err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return e
}

func TestAccessorsReadTheirFields(t *testing.T) {
	var members []string
	for f, name := range fieldNames {
		if fieldNamed([]byte(name)) != field(f) {
			t.Errorf("fieldNamed(%q) is not %d", name, f)
		}
		members = append(members, fmt.Sprintf("%q:%q", name, name))
	}
	e := parse(t, "{"+strings.Join(members, ",")+"}")
	got := fmt.Sprintf("%s", [][]byte{e.SpecVersion(), e.ID(), e.Source(), e.Type(), e.Subject(), e.DataContentType(),
		e.Topic(), e.TraceParent(), e.TraceID(), e.TraceState()})
	if want := "[specversion id source type subject datacontenttype topic traceparent traceid tracestate]"; got != want {
		t.Errorf("got %s", got)
	}
	if _, ok := e.Time(); ok {
		t.Error(`"time" was read as a time`)
	}
	if at, ok := parse(t, `{"expiration":"2030-01-01T01:00:00\u002B01:00"}`).Expiration(); !ok || !at.Equal(time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)) {
		t.Errorf("expiration is %v, %t", at, ok)
	}
}

func TestExtensionsAroundTheData(t *testing.T) {
	for _, text := range []string{
		`{"data":{"a":"inner"},"a":"x\ty","n":5,"\u0069d":"1"}`,
		`{"a":"x\ty", "data" : {"a":"inner"} ,"n":5,"id":"1"}`,
		`{"a":"x\ty","data_base64":null,"n":5,"id":"1","data":[]}`,
	} {
		e, all := parse(t, text), ""
		for name, value := range e.Attributes() {
			all += fmt.Sprintf("%s=%s;", name, value.Text())
		}
		if all != "a=x\ty;n=5;id=1;" || string(e.Get("n")) != "5" || string(e.Get("a").Text()) != "x\ty" || e.Get("b") != nil || string(e.ID()) != "1" {
			t.Errorf("%s: got %q", text, all)
		}
	}
}

func TestPayload(t *testing.T) {
	for members, want := range map[string]string{
		`"data":null`:      "null",
		`"data":"a\nb"`:    `"a\nb"`,
		`"data": {"a" :1}`: `{"a" :1}`,
		`"data":"a","datacontenttype":"Application/LD+JSON; charset=utf-8"`: `"a"`,
		`"data":"a\nb","datacontenttype":"text/plain"`:                      "a\nb",
		`"data":{"a":1},"datacontenttype":"text/plain"`:                     `{"a":1}`,
		`"data_base64":"\/wA=","data":null`:                                 "\xff\x00",
	} {
		if got, err := parse(t, "{"+members+"}").Payload(); err != nil || string(got) != want {
			t.Errorf("%s: got %q, %v", members, got, err)
		}
	}
	if absent, null := parse(t, `{}`).Data(), parse(t, `{"data":null}`).Data(); absent != nil || !null.IsNull() {
		t.Errorf("absent data is %q and null data is %q", absent, null)
	}
}

func TestBadEventsNameTheCause(t *testing.T) {
	deep := strings.Repeat("[", jsonscan.MaxDepth+1)
	for text, want := range map[string]string{
		`[]`:                          "not a JSON object",
		`{"id":"1"`:                   "ends too soon",
		`{"id":"1","i\u0064":"2"}`:    `"id" appears twice`,
		`{"data":` + deep:             "deeper than the limit",
		`{"specversion":"1.0"}`:       "has no id",
		`{` + required + `,"time":5}`: "time must be a string",
		`{"specversion":"2","id":"1","source":"s","type":"t"}`:                      "specversion must be",
		`{` + required + `,"data":1,"data_base64":""}`:                              "both data and data_base64",
		`{` + required + `,"data_base64":1234}`:                                     "padded base64",
		`{` + required + `,"data_base64":"` + strings.Repeat("A", 1023) + `=AAAA"}`: "padded base64",
	} {
		var e Event
		err := e.Parse([]byte(text))
		if err == nil {
			err = e.Validate()
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60s: got %v, want %q", text, err, want)
		}
	}
}

func TestAppendFollowsTheContentType(t *testing.T) {
	for _, c := range []struct{ contentType, body, want string }{
		{"application/json", `{"n":9007199254740993}`, `,"data":{"n":9007199254740993}`},
		{"APPLICATION/JSON ; charset=UTF-8", `[1, 2]`, `,"data":[1, 2]`},
		{"application/json", `1,"id":"2"`, `,"data":"1,\"id\":\"2\""`},
		{"application/json", ``, ``},
		{"application/json", "\"\xff\"", `,"data_base64":"Iv8i"`},
		{"text/plain", "\xff", `,"data_base64":"/w=="`},
		{"text/plain", `{}`, `,"data":"{}"`},
		{"Application/Octet-Stream", `a`, `,"data_base64":"YQ=="`},
		{"application/cloudevents+protobuf", `a`, `,"data_base64":"YQ=="`},
	} {
		got := string(Append(nil, nil, c.contentType, []byte(c.body)))
		if want := `{"specversion":"1.0","datacontenttype":"` + c.contentType + `"` + c.want + `}`; got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
	got := string(Append([]byte("x"), []Attribute{{"id", "1"}, {"data", "no"}, {"datacontenttype", "no"}, {"specversion", "0.3"}, {"id", "2"}}, "", nil))
	if want := `x{"specversion":"0.3","id":"2","datacontenttype":"text/plain","data":""}`; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestAmendKeepsEveryOtherByte(t *testing.T) {
	set := []Attribute{{"topic", "new"}, {"data", "no"}}
	defaults := []Attribute{{"source", "Dapr"}, {"topic", "no"}, {"x", "y"}}
	for text, want := range map[string]string{
		" { } ": ` {"topic":"new","source":"Dapr","x":"y" } `,
		"{ \"topic\" : 1.0,\n\"data\":{\"topic\":1e400},\"source\":null, \"x\":\"\\u0041\"\n}": "{ \"topic\" : \"new\",\n\"data\":{\"topic\":1e400},\"source\":\"Dapr\", \"x\":\"\\u0041\"\n}",
		`{"source":"mine","data":{}}`: `{"source":"mine","data":{},"topic":"new","x":"y"}`,
	} {
		if got := string(parse(t, text).Amend(nil, set, defaults)); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestReadingAndWritingDoNotAllocate(t *testing.T) {
	plain := []byte(`{` + required + `,"anextensionwithaverylongnameindeedover32bytes":1,"datacontenttype":"application/json","data":{"a":"\n"}}`)
	binary := []byte(`{` + required + `,"data_base64":"` + strings.Repeat("AAAA", 1000) + `"}`)
	attributes := []Attribute{{"traceparent", strings.Repeat("0", 55)}}
	buffer := make([]byte, 0, 1024)
	allocations := testing.AllocsPerRun(10, func() {
		var e Event
		if e.Parse(binary) != nil || e.Validate() != nil || e.Parse(plain) != nil || e.Validate() != nil {
			t.Fatal("refused")
		}
		payload, _ := e.Payload()
		for name := range e.Attributes() {
			e.Get(string(name[:2]))
		}
		e.Amend(buffer, attributes, nil)
		Append(buffer, attributes, "application/json; charset=utf-8; more=parameters", payload)
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}
