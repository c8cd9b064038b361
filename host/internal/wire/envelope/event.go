// Package envelope reads and writes CloudEvents in their JSON form, in place.
//
//	var e envelope.Event
//	if err := e.Parse(message); err != nil { ... }
//	route(e.Type(), e.Data())
//
// What an Event returns is part of the parsed bytes, unless it had to be
// decoded, so those must not change while it is in use.
package envelope

import (
	"errors"
	"fmt"
	"iter"
	"math"
	"time"

	"github.com/berth/berth/host/internal/wire/jsonscan"
)

// field is a member whose place Parse records.
type field uint8

const (
	specVersion field = iota
	id
	source
	eventType
	subject
	eventTime
	dataContentType
	dataSchema
	topic
	pubSubName
	traceParent
	traceID
	traceState
	expiration
	data
	dataBase64
	extension // any other; also the number of fields
)

var fieldNames = [extension]string{
	"specversion", "id", "source", "type", "subject", "time", "datacontenttype", "dataschema",
	"topic", "pubsubname", "traceparent", "traceid", "tracestate", "expiration", "data", "data_base64",
}

// fieldNamed is the inverse of fieldNames, as a switch because that is faster.
func fieldNamed(name []byte) field {
	switch string(name) {
	case "specversion":
		return specVersion
	case "id":
		return id
	case "source":
		return source
	case "type":
		return eventType
	case "subject":
		return subject
	case "time":
		return eventTime
	case "datacontenttype":
		return dataContentType
	case "dataschema":
		return dataSchema
	case "topic":
		return topic
	case "pubsubname":
		return pubSubName
	case "traceparent":
		return traceParent
	case "traceid":
		return traceID
	case "tracestate":
		return traceState
	case "expiration":
		return expiration
	case "data":
		return data
	case "data_base64":
		return dataBase64
	}
	return extension
}

// span is a range of the parsed bytes. The zero span means absent.
type span struct{ start, end uint32 }

// Event is a parsed CloudEvent. The zero Event has no attributes and no data.
type Event struct {
	raw    []byte
	fields [extension]span
	// Extensions are found by walking raw again, which bounds neither their
	// number nor Event's size. The walk jumps over the payload member.
	payloadMember span
	hasExtensions bool
}

// Parse checks in one pass that b is a JSON object, and notes where its parts
// are. It does not ask for any attribute; [Event.Validate] does.
func (e *Event) Parse(b []byte) error {
	*e = Event{raw: b}
	if err := e.locate(); err != nil {
		*e = Event{}
		return fmt.Errorf("malformed CloudEvent: %w", err)
	}
	return nil
}

func (e *Event) locate() error {
	if len(e.raw) > math.MaxInt32 {
		return errors.New("it is over the limit of 2 GiB")
	}
	members := jsonscan.Object(e.raw)
	for previous := 0; members.Next(); previous = members.Offset() {
		f := fieldNamed(members.Name())
		if f == extension {
			e.hasExtensions = true
			continue
		}
		// Parsers differ on which of two wins, so a route and its app could disagree.
		if e.fields[f] != (span{}) {
			return fmt.Errorf("%q appears twice", fieldNames[f])
		}
		end := uint32(members.Offset())
		e.fields[f] = span{end - uint32(len(members.Value())), end}
		if f >= data {
			e.payloadMember = span{uint32(previous), end}
		}
	}
	return members.Err()
}

// Validate checks what CloudEvents requires of a parsed event: an id, source,
// type and known specversion, attributes that are strings, and one readable
// payload at most. Like Dapr, it does not judge the form of times or URIs.
func (e *Event) Validate() error {
	for f := range dataSchema + 1 {
		value := e.value(f)
		if value != nil && !value.IsNull() && !value.IsString() {
			return fmt.Errorf("the CloudEvent's %s must be a string", fieldNames[f])
		}
		if f <= eventType && isBlank(value) {
			return fmt.Errorf("the CloudEvent has no %s", fieldNames[f])
		}
	}
	if version := e.SpecVersion(); string(version) != "1.0" && string(version) != "0.3" {
		return errors.New(`the CloudEvent's specversion must be "1.0" or "0.3"`)
	}
	return e.validatePayload()
}

func isBlank(v jsonscan.Value) bool { return v == nil || v.IsNull() || string(v) == `""` }

func (e *Event) value(f field) jsonscan.Value {
	s := e.fields[f]
	if s.end == 0 {
		return nil
	}
	return e.raw[s.start:s.end:s.end]
}

// Bytes returns what was parsed.
func (e *Event) Bytes() []byte { return e.raw }

// The attributes of CloudEvents and of Dapr. Each is nil if absent or null.

func (e *Event) SpecVersion() []byte     { return e.value(specVersion).Text() }
func (e *Event) ID() []byte              { return e.value(id).Text() }
func (e *Event) Source() []byte          { return e.value(source).Text() }
func (e *Event) Type() []byte            { return e.value(eventType).Text() }
func (e *Event) Subject() []byte         { return e.value(subject).Text() }
func (e *Event) DataContentType() []byte { return e.value(dataContentType).Text() }
func (e *Event) Topic() []byte           { return e.value(topic).Text() }
func (e *Event) TraceParent() []byte     { return e.value(traceParent).Text() }
func (e *Event) TraceID() []byte         { return e.value(traceID).Text() }
func (e *Event) TraceState() []byte      { return e.value(traceState).Text() }

// Time returns when the event happened, if it says so in RFC 3339.
func (e *Event) Time() (time.Time, bool) { return e.timestamp(eventTime) }

// Expiration returns when the event expires, if it says so in RFC 3339.
func (e *Event) Expiration() (time.Time, bool) { return e.timestamp(expiration) }

func (e *Event) timestamp(f field) (t time.Time, ok bool) {
	text := e.value(f).Text()
	if len(text) == 0 || t.UnmarshalText(text) != nil {
		return time.Time{}, false
	}
	return t, true
}

// Get returns any attribute as written, or nil if it is absent. Of two
// extensions with one name it returns the last. Use Text on the result.
func (e *Event) Get(name string) (value jsonscan.Value) {
	if f := fieldNamed([]byte(name)); f != extension {
		return e.value(f)
	}
	if e.hasExtensions {
		for members := e.members(); e.next(&members); {
			if string(members.Name()) == name {
				value = members.Value()
			}
		}
	}
	return value
}

// Attributes yields each member other than data and data_base64, in order.
func (e *Event) Attributes() iter.Seq2[[]byte, jsonscan.Value] {
	return func(yield func([]byte, jsonscan.Value) bool) {
		for members := e.members(); e.next(&members); {
			name := members.Name()
			if !isPayload(name) && !yield(name, members.Value()) {
				return
			}
		}
	}
}

func isPayload(name []byte) bool { return string(name) == "data" || string(name) == "data_base64" }

func (e *Event) members() jsonscan.Iterator { return jsonscan.Object(e.raw) }

func (e *Event) next(members *jsonscan.Iterator) bool {
	if members.Offset() == int(e.payloadMember.start) {
		members.Seek(int(e.payloadMember.end))
	}
	return members.Next()
}
