// Package helper builds, finds and runs the program that serves the types in Dapr's components-contrib.
//
// That program's source is in _program, with the requirements of a module of its own, so that
// none of them is Berth's. Go's tools pass over the folder unless they are given its helper.mod.
package helper

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Type is a type of component in components-contrib.
type Type struct {
	// names holds the type, and then its aliases without their kind.
	names   string
	adapter adapter
	// constructors holds a package, within the kind's folder, and its function, for each version from v1.
	constructors string
}

// Name returns the type's own name, such as "pubsub.mqtt3".
func (t Type) Name() string {
	name, _, _ := strings.Cut(t.names, " ")
	return name
}

func (t Type) kind() string {
	kind, _, _ := strings.Cut(t.names, ".")
	return kind
}

// Aliases returns its other names, such as "pubsub.mqtt".
func (t Type) Aliases() (aliases []string) {
	for _, alias := range strings.Fields(t.names)[1:] {
		aliases = append(aliases, t.kind()+"."+alias)
	}
	return aliases
}

// Lookup finds a type by any of its names.
func Lookup(name string) (Type, bool) {
	at := slices.IndexFunc(Types, func(t Type) bool { return t.Name() == name || slices.Contains(t.Aliases(), name) })
	if at < 0 {
		return Type{}, false
	}
	return Types[at], true
}

// Version returns which of the type's versions a component asks for. As in Dapr, none or v0 means v1.
func (t Type) Version(given string) (string, error) {
	var known []string
	for i := range strings.Fields(t.constructors) {
		known = append(known, "v"+strconv.Itoa(i+1))
	}
	switch given = strings.ToLower(given); {
	case given == "" || given == "v0":
		return "v1", nil
	case slices.Contains(known, given):
		return given, nil
	}
	return "", fmt.Errorf("%s has no version %s; use %s", t.Name(), given, strings.Join(known, " or "))
}
