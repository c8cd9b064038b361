// Package berth holds the sources that "berth new" writes into a project.
//
// To write a handler, see package guests/go. To run a host inside a program, see package host.
package berth

import "embed"

// SDKs has the guest SDKs as they are laid out in the repository. It is here
// because a package can embed only what lies below it.
//
//go:embed LICENSE abi/*.go internal/route/*.go internal/filter/*.go internal/statequery/*.go guests/go guests/c guests/rust/Cargo.toml guests/rust/src guests/assemblyscript
//go:embed guests/typescript/sdk/package.json guests/typescript/sdk/src guests/typescript/sdk/tools
var SDKs embed.FS
