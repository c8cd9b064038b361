package project

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"

	"github.com/berth/berth/internal/textfile"
)

const rustTarget = "wasm32-unknown-unknown"

func compileRust(ctx context.Context, b build) error {
	crates, err := hasCrates(b.dir)
	if err != nil {
		return err
	}
	// A machine may have rustup's compiler and the system's, and the target in only one.
	compilers := onPath("rustc")
	at := slices.IndexFunc(compilers, func(rustc string) bool {
		probe := exec.CommandContext(ctx, rustc, "--print", "target-libdir", "--target", rustTarget)
		probe.Dir = b.dir // where rustup looks for the project's choice of toolchain
		dir, err := probe.Output()
		return err == nil && len(glob(strings.TrimSpace(string(dir)), "libstd-*")) > 0
	})
	switch {
	case at < 0:
		return missing("no rustc on PATH has the "+rustTarget+" target",
			"install it with rustup target add "+rustTarget+", or apt-get install rustc libstd-rust-dev-wasm32 lld")
	case crates:
		return compileWithCargo(ctx, b, compilers[at])
	}
	return compileWithRustc(ctx, b, compilers[at])
}

// crateTable holds dependencies by name. Each is a version or a table.
type crateTable struct {
	Dependencies map[string]toml.Primitive
}

// hasCrates reports whether the module needs more than the project's own source and the plain SDK in sdk/.
func hasCrates(dir string) (bool, error) {
	path := filepath.Join(dir, "Cargo.toml")
	text, err := textfile.Read(path)
	if err != nil {
		return false, err
	}
	var manifest struct {
		crateTable
		Build  map[string]toml.Primitive `toml:"build-dependencies"`
		Target map[string]crateTable
	}
	document, err := toml.Decode(string(text), &manifest)
	if err != nil {
		return false, fmt.Errorf("%s: %w", path, err)
	}
	for _, target := range manifest.Target {
		if len(target.Dependencies) > 0 {
			return true, nil
		}
	}
	for name, dependency := range manifest.Dependencies {
		var sdk struct{ Features []string }
		_ = document.PrimitiveDecode(dependency, &sdk) // a bare version has no features
		if name != "berth" || len(sdk.Features) > 0 || len(glob(dir, "sdk/src/lib.rs")) == 0 {
			return true, nil
		}
	}
	return len(manifest.Build) > 0, nil
}

// compileWithRustc needs no cargo and no registry.
func compileWithRustc(ctx context.Context, b build, rustc string) error {
	scratch, err := os.MkdirTemp("", "berth-build")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)

	sdk := filepath.Join(scratch, "libberth.rlib")
	common := []string{"--edition=2021", "--target", rustTarget, "-Copt-level=3", "-Cpanic=abort"}
	if err := b.run(ctx, nil, rustc, append(common, "--crate-type=rlib", "--crate-name=berth", "-o", sdk, "sdk/src/lib.rs")...); err != nil {
		return err
	}
	return b.run(ctx, nil, rustc, append(common, "--crate-type=cdylib", "--crate-name=app", "-Clto", "-Cstrip=debuginfo",
		"--extern", "berth="+sdk, "-o", b.output, "src/lib.rs")...)
}

func compileWithCargo(ctx context.Context, b build, rustc string) error {
	// A cargo passes flags that an older rustc does not know, so the one that came with this rustc is best.
	cargo, err := exec.LookPath(filepath.Join(filepath.Dir(rustc), "cargo"))
	if err != nil {
		if cargo, err = exec.LookPath("cargo"); err != nil {
			return missing("Cargo.toml has dependencies, and cargo is not on PATH", "install it with rustup, or apt-get install cargo")
		}
	}
	var messages bytes.Buffer
	err = b.runInto(ctx, &messages, []string{"RUSTC=" + rustc}, cargo, "build", "--release", "--lib", "--target", rustTarget, "--message-format=json-render-diagnostics")
	if err != nil {
		return err
	}
	built, err := builtModule(&messages, b.dir)
	if err != nil {
		return err
	}
	module, err := os.ReadFile(built)
	if err != nil {
		return err
	}
	return os.WriteFile(b.output, module, 0o666)
}

// builtModule finds the project's module in cargo's messages, since a workspace or a setting may put it anywhere.
func builtModule(messages *bytes.Buffer, dir string) (string, error) {
	project, err := os.Stat(dir)
	if err != nil {
		return "", err
	}
	for line := range bytes.Lines(messages.Bytes()) {
		var artifact struct {
			Manifest  string `json:"manifest_path"`
			Filenames []string
		}
		if json.Unmarshal(line, &artifact) != nil {
			continue // a macro may print what it likes
		}
		at := slices.IndexFunc(artifact.Filenames, func(name string) bool { return filepath.Ext(name) == ".wasm" })
		if crate, err := os.Stat(filepath.Dir(artifact.Manifest)); at >= 0 && err == nil && os.SameFile(crate, project) {
			return artifact.Filenames[at], nil
		}
	}
	return "", errors.New(`cargo built no module; Cargo.toml needs crate-type = ["cdylib"] under [lib]`)
}
