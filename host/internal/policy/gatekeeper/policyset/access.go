package policyset

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/wire/jsonscan"
)

// Normalize checks an access, and gives its resource one id, as a filter assumes of a row.
func Normalize(access *abi.Access) error {
	if access.Kind == "" {
		return errors.New("the resource has no kind")
	}
	if access.Action == "" {
		return errors.New("an action is empty")
	}
	for _, object := range []struct {
		name string
		text []byte
	}{{"the principal's attr", access.PrincipalAttr}, {"metadata", access.Metadata}} {
		members := jsonscan.Object(object.text)
		for members.Next() {
		}
		if err := members.Err(); object.text != nil && err != nil {
			return fmt.Errorf("%s: %w", object.name, err)
		}
	}
	if access.ResourceAttr == nil {
		return nil
	}

	members := jsonscan.Object(access.ResourceAttr)
	for members.Next() {
		if access.ResourceID == "" && members.Value().IsString() && string(members.Name()) == "id" {
			access.ResourceID = string(members.Value().Text())
		}
	}
	if err := members.Err(); err != nil {
		return fmt.Errorf("the resource's attr: %w", err)
	}
	return nil
}

// withoutNulls makes a null attribute a missing one, as it is in a row.
func withoutNulls(object []byte) []byte {
	if !bytes.Contains(object, []byte("null")) {
		return object
	}
	out := append(make([]byte, 0, len(object)), '{')
	for members := jsonscan.Object(object); members.Next(); {
		if !members.Value().IsNull() {
			out = append(jsonscan.AppendString(out, members.Name()), ':')
			out = append(append(out, members.Value()...), ',')
		}
	}
	return append(bytes.TrimSuffix(out, []byte(",")), '}')
}

// asDoubles rounds each long number in valid JSON to the nearest double.
func asDoubles(text []byte) []byte {
	const exactDigits = 15
	var out []byte
	copied := 0
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '"':
			for i++; text[i] != '"'; i++ {
				if text[i] == '\\' {
					i++
				}
			}
		case '0' <= c && c <= '9':
			length := len(text[i:]) - len(bytes.TrimLeft(text[i:], "0123456789.eE+-"))
			if length > exactDigits {
				if f, err := strconv.ParseFloat(string(text[i:i+length]), 64); err == nil {
					rounded, _ := json.Marshal(f) // it is finite
					out, copied = append(append(out, text[copied:i]...), rounded...), i+length
				}
			}
			i += length - 1
		}
	}
	if out == nil {
		return text
	}
	return append(out, text[copied:]...)
}

// appendInput writes an access as the input of Berth's own forms.
func appendInput(dst []byte, access *abi.Access) []byte {
	row := *access
	row.ResourceAttr = withoutNulls(access.ResourceAttr)
	return appendAccess(dst, &row)
}

// appendCerbosInput writes it as Cerbos would read it, with its nulls, and with doubles for numbers.
func appendCerbosInput(dst []byte, access *abi.Access) []byte {
	read := *access
	read.PrincipalAttr, read.ResourceAttr, read.Metadata = asDoubles(access.PrincipalAttr), asDoubles(access.ResourceAttr), asDoubles(access.Metadata)
	return appendAccess(dst, &read)
}

// appendAccess leaves out an empty id, so that an anonymous principal never owns what has no owner.
func appendAccess(dst []byte, access *abi.Access) []byte {
	dst = appendText(append(dst, `{"principal":{`...), `"id":`, access.PrincipalID)
	dst = appendText(appendText(dst, `"policyVersion":`, access.PrincipalVersion), `"scope":`, access.PrincipalScope)
	dst = append(dst, `"roles":[`...)
	for i, role := range access.Roles {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = appendString(dst, role)
	}
	dst = appendObject(append(dst, `],"attr":`...), access.PrincipalAttr)
	dst = appendResourceID(append(dst, `},"resource":{`...), access)
	dst = appendText(appendText(dst, `"policyVersion":`, access.ResourceVersion), `"scope":`, access.ResourceScope)
	dst = appendString(append(dst, `"kind":`...), access.Kind)
	dst = appendObject(append(dst, `,"attr":`...), access.ResourceAttr)
	dst = appendString(append(dst, `},"action":`...), access.Action)
	return append(appendObject(append(dst, `,"metadata":`...), access.Metadata), '}')
}

func appendString(dst []byte, text string) []byte { return jsonscan.AppendString(dst, []byte(text)) }

// appendText writes a member unless it is empty.
func appendText(dst []byte, name, text string) []byte {
	if text == "" {
		return dst
	}
	return append(appendString(append(dst, name...), text), ',')
}

// appendResourceID keeps an attr.id that is a number as one, which is how a filter compares it.
func appendResourceID(dst []byte, access *abi.Access) []byte {
	if access.ResourceID != "" {
		return appendText(dst, `"id":`, access.ResourceID)
	}
	for members := jsonscan.Object(access.ResourceAttr); members.Next(); {
		if value := members.Value(); string(members.Name()) == "id" && (value[0] == '-' || '0' <= value[0] && value[0] <= '9') {
			return append(append(append(dst, `"id":`...), value...), ',')
		}
	}
	return dst
}

func appendObject(dst, object []byte) []byte {
	if object == nil {
		return append(dst, "{}"...)
	}
	return append(dst, object...)
}
