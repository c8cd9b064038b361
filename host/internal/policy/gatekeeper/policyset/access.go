package policyset

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/berth/berth/abi"
	"github.com/berth/berth/host/internal/wire/jsonscan"
)

// Normalize checks an access, and gives its resource the shape that a filter
// assumes of a row: a null attribute is a missing one, and there is one id.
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
	hasNull := false
	for members.Next() {
		hasNull = hasNull || members.Value().IsNull()
		if access.ResourceID == "" && members.Value().IsString() && string(members.Name()) == "id" {
			access.ResourceID = string(members.Value().Text())
		}
	}
	if err := members.Err(); err != nil {
		return fmt.Errorf("the resource's attr: %w", err)
	}
	if hasNull {
		access.ResourceAttr = withoutNulls(access.ResourceAttr)
	}
	return nil
}

func withoutNulls(object []byte) []byte {
	out := append(make([]byte, 0, len(object)), '{')
	for members := jsonscan.Object(object); members.Next(); {
		if !members.Value().IsNull() {
			out = append(jsonscan.AppendString(out, members.Name()), ':')
			out = append(append(out, members.Value()...), ',')
		}
	}
	return append(bytes.TrimSuffix(out, []byte(",")), '}')
}

// appendInput writes an access as Rego's input. An empty id is left out, so
// that an anonymous principal never owns what has no owner.
func appendInput(dst []byte, access *abi.Access) []byte {
	dst = appendID(append(dst, `{"principal":{`...), access.PrincipalID)
	dst = append(dst, `"roles":[`...)
	for i, role := range access.Roles {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = appendString(dst, role)
	}
	dst = appendObject(append(dst, `],"attr":`...), access.PrincipalAttr)
	dst = appendResourceID(append(dst, `},"resource":{`...), access)
	dst = appendString(append(dst, `"kind":`...), access.Kind)
	dst = appendObject(append(dst, `,"attr":`...), access.ResourceAttr)
	dst = appendString(append(dst, `},"action":`...), access.Action)
	return append(appendObject(append(dst, `,"metadata":`...), access.Metadata), '}')
}

func appendString(dst []byte, text string) []byte { return jsonscan.AppendString(dst, []byte(text)) }

func appendID(dst []byte, id string) []byte {
	if id == "" {
		return dst
	}
	return append(appendString(append(dst, `"id":`...), id), ',')
}

// appendResourceID keeps an attr.id that is a number as one, which is how a filter compares it.
func appendResourceID(dst []byte, access *abi.Access) []byte {
	if access.ResourceID != "" {
		return appendID(dst, access.ResourceID)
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
