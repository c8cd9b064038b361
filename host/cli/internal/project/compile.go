package project

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
)

// ErrToolchain is wrapped by the error for a compiler that is not installed.
var ErrToolchain = errors.New("a toolchain is missing")

func missing(what, howToGet string) error {
	return fmt.Errorf("%w: %s; %s", ErrToolchain, what, howToGet)
}

// build is one run of a compiler.
type build struct {
	dir, output string
	log         io.Writer
}

func (b build) run(ctx context.Context, env []string, program string, args ...string) error {
	return b.runInto(ctx, b.log, env, program, args...)
}

func (b build) runInto(ctx context.Context, stdout io.Writer, env []string, program string, args ...string) error {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = b.dir, append(os.Environ(), env...), stdout, b.log
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("%s failed: %w", filepath.Base(program), err)
	}
	return nil
}

// onPath returns each program of that name, in the order of PATH.
func onPath(name string) (programs []string) {
	for _, dir := range filepath.SplitList(os.Getenv("PATH")) {
		if program, err := exec.LookPath(filepath.Join(dir, name)); err == nil && filepath.IsAbs(dir) {
			programs = append(programs, program)
		}
	}
	return programs
}

func compileGo(ctx context.Context, b build) error {
	if len(onPath("go")) == 0 {
		return missing("go is not on PATH", "get it from https://go.dev/dl")
	}
	return b.run(ctx, []string{"GOOS=wasip1", "GOARCH=wasm"}, "go", "build", "-buildmode=c-shared", "-o", b.output, ".")
}

func compileC(ctx context.Context, b build) error {
	if len(onPath("clang")) == 0 || len(onPath("wasm-ld")) == 0 {
		return missing("clang and wasm-ld must be on PATH", "install them with apt-get install clang lld, or brew install llvm lld")
	}
	// With the stack first, an overflow traps and does not run into the data.
	args := []string{"--target=wasm32", "-std=c11", "-O2", "-Wall", "-Wextra", "-ffreestanding", "-nostdlib", "-mbulk-memory", "-Isdk",
		"-Wl,--no-entry,--stack-first", "-o", b.output}
	for _, source := range slices.Concat(glob(b.dir, "*.c"), glob(b.dir, "sdk/*.c")) {
		args = append(args, "./"+source)
	}
	return b.run(ctx, nil, "clang", args...)
}

func compileAssemblyScript(ctx context.Context, b build) error {
	if err := installPackages(ctx, b); err != nil {
		return err
	}
	compilers := onPath("asc")
	if own, err := exec.LookPath(filepath.Join(b.dir, "node_modules", ".bin", "asc")); err == nil {
		compilers = []string{own}
	}
	if len(compilers) == 0 {
		return missing("the AssemblyScript compiler is not installed", "run npm install --save-dev assemblyscript in "+b.dir+" (npm comes with Node.js)")
	}
	return b.run(ctx, nil, compilers[0], "--outFile", b.output)
}
