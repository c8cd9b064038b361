package berth

import (
	"slices"
	"strings"

	"github.com/berth/berth/abi"
)

// Header holds HTTP headers. Names match in any letter case.
// It is a list because building a map would cost more than most handlers do.
type Header []abi.Pair

// Get returns the first value of the named header, or "".
func (h Header) Get(name string) string {
	for _, pair := range h {
		if len(pair.Name) == len(name) && (pair.Name == name || strings.EqualFold(pair.Name, name)) {
			return pair.Value
		}
	}
	return ""
}

// Values returns every value of the named header.
func (h Header) Values(name string) []string {
	var values []string
	for _, pair := range h {
		if strings.EqualFold(pair.Name, name) {
			values = append(values, pair.Value)
		}
	}
	return values
}

// Add adds a value to the named header.
func (h *Header) Add(name, value string) { *h = append(*h, abi.Pair{Name: name, Value: value}) }

// Set replaces the named header's values.
func (h *Header) Set(name, value string) {
	if len(*h) > 0 {
		h.Del(name)
	}
	h.Add(name, value)
}

// Del removes the named header.
func (h *Header) Del(name string) {
	*h = slices.DeleteFunc(*h, func(pair abi.Pair) bool { return strings.EqualFold(pair.Name, name) })
}
