package testenv

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/lockedfile"
)

// Root returns the repository's folder.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(file, "..", "..", "..")
}

// Build is a Go program that tests need. It is kept under bin/tests, where all
// test binaries share it, and Go links it again only when its source changes.
type Build struct {
	// Package is an import path, or a folder such as "./testdata/guest".
	Package string
	// Variant names the flags and the environment.
	Variant    string
	Flags, Env []string
}

// keepBuilds is how long a build outlives its source, for the tests that may still be running it.
const keepBuilds = time.Hour

var builds sync.Map // by variant and package, to a func() (string, error)

// Path returns the program, in a folder that belongs to this build of it alone.
func (b Build) Path(t testing.TB) string {
	t.Helper()
	build, _ := builds.LoadOrStore(b.Variant+" "+b.Package, sync.OnceValues(b.run))
	path, err := build.(func() (string, error))()
	if err != nil {
		t.Fatalf("building %s: %v", b.Package, err)
	}
	return path
}

func (b Build) run() (string, error) {
	source := b.Package
	if strings.HasPrefix(source, ".") {
		source, _ = filepath.Abs(source) // go build reports a folder that is gone
	}
	name := filepath.Base(source)
	dir := filepath.Join(Root(), "bin", "tests", b.Variant, fmt.Sprintf("%s-%08x", name, crc32.ChecksumIEEE([]byte(source))))
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	unlock, err := lockedfile.MutexAt(filepath.Join(dir, "lock")).Lock()
	if err != nil {
		return "", err
	}
	defer unlock()

	latest := filepath.Join(dir, "latest")
	build := exec.Command("go", slices.Concat([]string{"build", "-buildvcs=false", "-o", latest}, b.Flags, []string{b.Package})...)
	build.Env = append(os.Environ(), b.Env...)
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w\n%s", err, output)
	}
	return keep(latest, name)
}

// keep gives a build a path that no later one replaces, and removes those that are out of use.
func keep(latest, name string) (string, error) {
	id, err := exec.Command("go", "tool", "buildid", latest).Output()
	if err != nil {
		return "", fmt.Errorf("reading its build id: %w", err)
	}
	dir := filepath.Join(filepath.Dir(latest), fmt.Sprintf("build-%08x", crc32.ChecksumIEEE(id)))
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	path := filepath.Join(dir, name)
	if err := os.Link(latest, path); err != nil && !errors.Is(err, fs.ErrExist) {
		return "", err
	}
	if err := os.Chtimes(dir, time.Now(), time.Now()); err != nil {
		return "", err
	}
	others, _ := filepath.Glob(filepath.Join(filepath.Dir(latest), "build-*"))
	for _, other := range others {
		if info, err := os.Stat(other); err == nil && time.Since(info.ModTime()) > keepBuilds {
			os.RemoveAll(other)
		}
	}
	return path, nil
}
