package cli

import "github.com/berth/berth/host/internal/sandbox"

// A host compiles modules in a second process of its own binary. That one stops
// here, before the main function of a custom build can do anything twice.
func init() { sandbox.CompilerMain() }
