// Package quickjs runs JavaScript on QuickJS-NG, which is itself a WebAssembly module in the sandbox.
//
// A module of JavaScript is a wasm file whose functions are only declarations. Its script, in a custom
// section, gives the exports their bodies and calls the imports. The file holds source text, never
// bytecode, so it runs on whichever engine a later host has. docs/abi.md describes the format.
package quickjs

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	reactor "github.com/aperturerobotics/go-quickjs-wasi-reactor"

	"github.com/berth/berth/host/internal/sandbox/meter"
)

const (
	// format is the latest version of a module of JavaScript. It covers the host's object and its natives too.
	format = 1
	// markerModule is imported from, so that a host without JavaScript refuses the module.
	markerModule  = "berth:javascript"
	scriptSection = "berth.script"
	mapSection    = "berth.sourcemap"

	// MaxSource bounds a script, and its source map.
	MaxSource = 16 << 20
	// maxValues bounds the parameters of an import or an export.
	maxValues  = 6
	maxImports = 256
)

// Script is what a module of JavaScript holds.
type Script struct {
	Source []byte
	// Info is the module's, less the import that marks it.
	Info *meter.Info
}

func isMarker(wanted meter.Import) bool { return wanted.Module == markerModule }

// IsScript reports whether a module holds JavaScript.
func IsScript(info *meter.Info) bool { return slices.ContainsFunc(info.Imports, isMarker) }

// Open reads a module of JavaScript.
func Open(wasm []byte, info *meter.Info) (Script, error) {
	section, declared := meter.CustomSection(wasm, scriptSection), *info
	declared.Imports = slices.DeleteFunc(slices.Clone(info.Imports), isMarker)
	tooWide := len(declared.Imports) > maxImports
	for _, signature := range info.Exports {
		tooWide = tooWide || len(signature.Params) > maxValues || len(signature.Results) > 1
	}
	switch {
	case len(section) == 0 || section[0] == 0:
		return Script{}, errors.New("the module has lost its JavaScript; build it again, and do not strip it")
	case section[0] > format:
		return Script{}, fmt.Errorf("the module's JavaScript has format %d, and this host runs format %d; upgrade Berth", section[0], format)
	case len(section) > MaxSource:
		return Script{}, fmt.Errorf("the module has %d bytes of JavaScript; the limit is %d MiB", len(section), MaxSource>>20)
	case tooWide:
		return Script{}, errors.New("the module declares functions that JavaScript cannot have; build it with berth build")
	}
	return Script{Source: section[1:], Info: &declared}, nil
}

// Library returns the engine, metered, with a place for each of the [Callbacks].
func Library() ([]byte, *meter.Info, error) {
	imports := make([]meter.Import, len(Callbacks))
	for i, callback := range Callbacks {
		imports[i] = meter.Import{Module: CallbackModule, Name: callback.Name, Signature: callback.Signature}
	}
	return meter.RewriteLibrary(reactor.QuickJSWASM, imports)
}

// Fingerprint names all that an [Image] depends on, beside its script.
func Fingerprint(library []byte) []byte {
	text := bytes.NewBuffer(fmt.Appendf(nil, "image %d of %x with", imageVersion, sha256.Sum256(library)))
	for _, native := range natives {
		text.WriteString(" " + native.name)
	}
	return text.Bytes()
}
