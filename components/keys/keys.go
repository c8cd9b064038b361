// Package keys holds the contract for key stores, and the three that Berth has.
// A store only finds keys. All that is done with them is the host's work.
//
// A key is called "name" or "name/version". A version is one or more numbers,
// such as 3, v3 or 2026-01-15, and the greatest is the latest.
package keys

import (
	"cmp"
	"context"
	"errors"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/lestrrat-go/jwx/v2/jwk"

	"github.com/berth/berth/components"
)

// Store finds keys by name. Its errors never quote a key.
type Store interface {
	components.Component
	// Versions returns the full names that a name stands for, latest first, or
	// [ErrNoKey]. A name that has no versions under it stands for itself.
	Versions(ctx context.Context, name string) ([]string, error)
	// Key returns the key with that full name, or [ErrNoKey]. It must not be changed.
	Key(ctx context.Context, fullName string) (jwk.Key, error)
}

// ErrNoKey means that the store has no key of that name.
var ErrNoKey = errors.New("key not found")

// maxSize bounds a key file and a key set.
const maxSize = 1 << 20

var (
	version = regexp.MustCompile(`^v?\d+([._-]\d+)*(\.(pem|json|jwk|key))?$`)
	number  = regexp.MustCompile(`\d+`)
)

// sortLatestFirst orders full names that differ only in their version.
func sortLatestFirst(names []string) {
	slices.SortFunc(names, func(a, b string) int {
		numbersOf := func(name string) []string { return number.FindAllString(path.Base(name), -1) }
		return cmp.Or(slices.CompareFunc(numbersOf(b), numbersOf(a), compareNumbers), strings.Compare(b, a))
	})
}

func compareNumbers(a, b string) int {
	a, b = strings.TrimLeft(a, "0"), strings.TrimLeft(b, "0")
	return cmp.Or(len(a)-len(b), strings.Compare(a, b))
}

// catalog indexes a store whose keys can all be listed.
type catalog[T any] struct {
	keys     map[string]T
	versions map[string][]string
}

func newCatalog[T any](keys map[string]T) *catalog[T] {
	versions := make(map[string][]string, len(keys))
	for fullName := range keys {
		if name, last := path.Split(fullName); name != "" && version.MatchString(last) {
			name = strings.TrimSuffix(name, "/")
			versions[name] = append(versions[name], fullName)
		}
	}
	for _, names := range versions {
		sortLatestFirst(names)
	}
	// A key from before its name had versions counts as the oldest.
	for fullName := range keys {
		versions[fullName] = append(versions[fullName], fullName)
	}
	return &catalog[T]{keys, versions}
}

func (c *catalog[T]) versionsOf(name string) ([]string, error) {
	if names, ok := c.versions[name]; ok {
		return slices.Clone(names), nil
	}
	return nil, ErrNoKey
}

func (c *catalog[T]) key(fullName string) (T, error) {
	key, ok := c.keys[fullName]
	if !ok {
		return key, ErrNoKey
	}
	return key, nil
}
