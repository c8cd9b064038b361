package envelope

import (
	"bytes"
	"encoding/base64"
	"errors"

	"github.com/berth/berth/host/internal/wire/jsonscan"
)

var errBase64 = errors.New("the CloudEvent's data_base64 is not a string in padded base64")

// Data returns the data member as written: nil if it is absent, and the four
// bytes of null if it is null.
func (e *Event) Data() jsonscan.Value { return e.value(data) }

// Binary reports whether the payload is in data_base64.
func (e *Event) Binary() bool {
	value := e.value(dataBase64)
	return value != nil && !value.IsNull()
}

// Payload returns the bytes that the publisher meant: data_base64 decoded; the
// text of a string under a content type other than JSON; otherwise [Event.Data].
func (e *Event) Payload() ([]byte, error) {
	if !e.Binary() {
		if contentType := e.DataContentType(); len(contentType) > 0 && !IsJSON(string(contentType)) {
			return e.Data().Text(), nil
		}
		return e.Data(), nil
	}
	encoded := e.value(dataBase64)
	payload, err := base64.StdEncoding.AppendDecode([]byte{}, encoded.Text())
	if err != nil || !encoded.IsString() {
		return nil, errBase64
	}
	return payload, nil
}

func (e *Event) validatePayload() error {
	if !e.Binary() {
		return nil
	}
	if value := e.Data(); value != nil && !value.IsNull() {
		return errors.New("the CloudEvent has both data and data_base64")
	}
	if encoded := e.value(dataBase64); !encoded.IsString() || !isBase64(encoded.Text()) {
		return errBase64
	}
	return nil
}

// isBase64 decodes a piece at a time, so as not to allocate.
func isBase64(text []byte) bool {
	if bytes.IndexByte(text, '\n') >= 0 || bytes.IndexByte(text, '\r') >= 0 {
		// Line breaks are allowed, and would put the pieces out of step.
		_, err := base64.StdEncoding.AppendDecode(nil, text)
		return err == nil
	}
	var scratch [768]byte
	for len(text) > 0 {
		piece := text[:min(len(text), len(scratch)/3*4)]
		text = text[len(piece):]
		if n, err := base64.StdEncoding.Decode(scratch[:], piece); err != nil || (len(text) > 0 && n < len(scratch)) {
			return false
		}
	}
	return true
}
