// Berth offers Dapr's building blocks, and runs handlers as sandboxed WebAssembly.
package main

import "github.com/berth/berth/host/cli"

func main() { cli.Main() }
