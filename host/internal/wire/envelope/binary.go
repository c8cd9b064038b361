package envelope

import (
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/berth/berth/host/internal/wire/jsonscan"
)

// IsBinaryMode reports whether an HTTP message is a CloudEvent with its attributes in ce-* headers.
func IsBinaryMode(header http.Header) bool {
	return (header["Ce-Specversion"] != nil || header["Ce-Id"] != nil || header["Ce-Type"] != nil) &&
		!IsEnvelope(header.Get("Content-Type")) && !IsBatch(header.Get("Content-Type"))
}

// FromBinaryMode returns the JSON form of such a message. It has a datacontenttype
// only if the message has a content type, and data only if that has a body.
func FromBinaryMode(header http.Header, body []byte) ([]byte, error) {
	attributes := []Attribute{{"specversion", "1.0"}}
	for _, key := range slices.Sorted(maps.Keys(header)) {
		name, isAttribute := strings.CutPrefix(strings.ToLower(key), "ce-")
		if !isAttribute {
			continue
		}
		value, err := decodeHeader(header[key])
		if err != nil {
			return nil, fmt.Errorf("header ce-%.80s %w", name, err)
		}
		attributes = append(attributes, Attribute{name, value})
	}
	contentType := header.Get("Content-Type")
	if contentType != "" {
		attributes = append(attributes, Attribute{"datacontenttype", contentType})
	} else if i := lastIndex(attributes, []byte("datacontenttype")); i >= 0 {
		contentType = attributes[i].Value
	}
	if len(body) > 0 && contentType != "" {
		return Append(nil, attributes, contentType, body), nil
	}

	event := []byte{'{'}
	for i, a := range attributes {
		if isEffective(attributes, i) {
			event = append(appendMember(event, a), ',')
		}
	}
	switch {
	case len(body) == 0:
		event = event[:len(event)-1]
	case jsonscan.Valid(body): // which is what an event with no content type is taken to hold
		event = append(append(event, `"data":`...), body...)
	default:
		event = append(base64.StdEncoding.AppendEncode(append(event, `"data_base64":"`...), body), '"')
	}
	return append(event, '}'), nil
}

// decodeHeader undoes quoting and then percent-encoding, each once, as the HTTP binding says.
func decodeHeader(values []string) (string, error) {
	if len(values) != 1 {
		return "", fmt.Errorf("is given %d times", len(values))
	}
	value, err := url.PathUnescape(unquote(values[0]))
	switch {
	case err != nil:
		return "", errors.New("is not percent-encoded: write a percent sign as %25")
	case !utf8.ValidString(value):
		return "", errors.New("is not UTF-8 once it is decoded")
	}
	return value, nil
}

// unquote reads a value that is one quoted string, and returns any other as it is.
func unquote(value string) string {
	if !strings.HasPrefix(value, `"`) {
		return value
	}
	var text []byte
	for i := 1; i < len(value); i++ {
		switch {
		case value[i] == '"' && i == len(value)-1:
			return string(text)
		case value[i] == '"':
			return value
		case value[i] == '\\' && i+1 < len(value):
			i++
		}
		text = append(text, value[i])
	}
	return value
}
