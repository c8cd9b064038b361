// Package berth holds the sources that "berth new" writes into a project.
//
// To write a handler, see package guests/go. To run a host inside a program, see package host.
package berth

import "embed"

// SDKs has the guest SDKs as they are laid out in the repository. It is here
// because a package can embed only what lies below it.
//
//go:embed LICENSE abi/*.go internal/route/*.go internal/filter/*.go internal/statequery/*.go guests/go guests/c guests/rust/Cargo.toml guests/rust/src guests/assemblyscript
var SDKs embed.FS
