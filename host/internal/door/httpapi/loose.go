package httpapi

import (
	"encoding/json"
	"errors"

	"github.com/berth/berth/host/internal/wire/jsonscan"
)

// looseText is a string that callers also send unquoted, as in "ttlInSeconds": 60.
type looseText string

func (t *looseText) UnmarshalJSON(data []byte) error {
	if data[0] == '{' || data[0] == '[' {
		return errors.New("a string was expected, not an object or a list")
	}
	*t = looseText(jsonscan.Value(data).Text())
	return nil
}

// looseMap is metadata whose values are looseText.
type looseMap map[string]string

func (m *looseMap) UnmarshalJSON(data []byte) error {
	var loose map[string]looseText
	if err := json.Unmarshal(data, &loose); err != nil {
		return err
	}
	*m = make(looseMap, len(loose))
	for name, value := range loose {
		(*m)[name] = string(value)
	}
	return nil
}
