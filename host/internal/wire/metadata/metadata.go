// Package metadata combines the metadata of a call with that of its items.
package metadata

import (
	"maps"

	"github.com/berth/berth/host/internal/wire/fault"
)

// What a call gives to all of its items is copied for each, so it must be small.
const (
	maxEntries = 64
	maxSize    = 8 << 10
)

// Merge returns over laid on under. It changes neither, and may return either.
func Merge(under, over map[string]string) (map[string]string, error) {
	for _, one := range [...]map[string]string{under, over} {
		size := 0
		for name, value := range one {
			size += len(name) + len(value)
		}
		if len(one) > maxEntries || size > maxSize {
			return nil, fault.TooLarge.Errorf("metadata is limited to %d entries and %d KiB", maxEntries, maxSize>>10)
		}
	}
	switch {
	case len(under) == 0:
		return over, nil
	case len(over) == 0:
		return under, nil
	}
	merged := maps.Clone(under)
	maps.Copy(merged, over)
	return merged, nil
}
