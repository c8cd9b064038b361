// Package version says which Berth this is.
package version

import "runtime/debug"

// Dapr is the release of Dapr whose API Berth serves. SDKs read it from the metadata API.
const Dapr = "1.18.3"

// stamp is set by the linker in builds from the Makefile.
var stamp string

// Berth returns this build's version.
func Berth() string {
	if stamp != "" {
		return stamp
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}
