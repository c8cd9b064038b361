package httpapi

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"
)

// decodeJSON reads a request's body, and words a mismatch in JSON's terms and not Go's.
func decodeJSON(data []byte, into any) error {
	err := json.Unmarshal(bytes.TrimPrefix(data, []byte("\ufeff")), into)
	mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err)
	if !ok {
		return err
	}
	got, _, _ := strings.Cut(mismatch.Value, " ") // the value itself may follow
	wanted, given := jsonKinds[mismatch.Type.Kind()], jsonValues[got]
	if wanted == "" || given == "" {
		return err
	}
	return fmt.Errorf("%s must be %s, not %s", cmp.Or(mismatch.Field, "the body"), wanted, given)
}

var (
	jsonKinds = map[reflect.Kind]string{
		reflect.Slice: "a list", reflect.Struct: "an object", reflect.Map: "an object", reflect.String: "a string", reflect.Bool: "true or false",
	}
	jsonValues = map[string]string{"array": "a list", "object": "an object", "string": "a string", "number": "a number", "bool": "true or false"}
)
