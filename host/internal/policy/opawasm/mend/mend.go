// Package mend rewrites a module from OPA's compiler so that it means what
// OPA's interpreter does.
//
// Such a module holds the policy's rules and a runtime in C, which differs from
// the interpreter in many builtins, in how it reads numbers and in the order of
// sets and objects. Mending sends those parts to the host, through the imports
// that the module already has for builtins. It needs only the names of the
// module's functions, so it works whoever built the module.
package mend

import (
	"errors"
	"fmt"
	"regexp"
	"slices"

	"github.com/berth/berth/internal/regoenv"
)

// A mended module calls opa_builtinN with these numbers, which lie far above its own.
const (
	// CompareNumbers takes two numbers, and gives -1, 0 or 1.
	CompareNumbers = 1<<30 + iota
	// ParseInt and ParseFloat take the address and length of a number's text, and
	// where to store it. They give 0 for success.
	ParseInt
	ParseFloat
	// NextInOrder takes a set or an object and one of its keys, or 0, and gives the next key or 0.
	NextInOrder
	// DataKey takes a container and a key that it lacks, and gives another key to try or 0.
	DataKey
	// FirstNative, plus an index in Natives, is that builtin.
	FirstNative
)

// InGenerated is the second argument of opa_builtinN in Rego that Berth wrote. OPA passes 0.
const InGenerated = 1

// ruleName matches the functions that hold rules.
var (
	ruleName      = regexp.MustCompile(`^g\d+\.data\b`)
	generatedName = regexp.MustCompile(`^g\d+\.data\.` + regoenv.Generated + `[.\[]`)
)

// ErrUnknown is wrapped by the error for a module that is not as OPA's compiler leaves it.
var ErrUnknown = errors.New("the module has been stripped or optimised")

// Module returns the mended form of a module.
func Module(wasm []byte) ([]byte, error) {
	m, err := parse(wasm)
	if err != nil {
		return nil, err
	}
	m.added = map[string]uint32{}
	for _, name := range slices.Concat(dispatchers[:], []string{"opa_value_get", "opa_value_iter", "opa_atof64"}) {
		if _, found := m.byName[name]; !found {
			return nil, fmt.Errorf("%w: it has no function named %s", ErrUnknown, name)
		}
	}
	for i := range len(m.bodies) {
		if name := m.names[m.imports+uint32(i)]; ruleName.MatchString(name) {
			body, err := m.mendRule(m.bodies[i], generatedName.MatchString(name))
			if err != nil {
				return nil, fmt.Errorf("%w: %s %w", ErrUnknown, name, err)
			}
			m.bodies[i] = body
		}
	}
	m.mendNumbers()
	return m.bytes(), nil
}
