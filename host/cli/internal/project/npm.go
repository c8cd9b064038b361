package project

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/berth/berth/internal/textfile"
)

// installPackages runs npm install if package.json names a package that is not there.
func installPackages(ctx context.Context, b build) error {
	var manifest struct{ Dependencies, DevDependencies map[string]string }
	text, _ := textfile.Read(filepath.Join(b.dir, "package.json")) // a project need not have one
	if err := json.Unmarshal(text, &manifest); err != nil && len(text) > 0 {
		return fmt.Errorf("%s: %w", filepath.Join(b.dir, "package.json"), err)
	}
	names := slices.AppendSeq(slices.Collect(maps.Keys(manifest.Dependencies)), maps.Keys(manifest.DevDependencies))
	absent := slices.IndexFunc(names, func(name string) bool {
		_, err := os.Stat(filepath.Join(b.dir, "node_modules", filepath.FromSlash(name)))
		return err != nil && (name != "assemblyscript" || len(onPath("asc")) == 0)
	})
	switch {
	case absent < 0:
		return nil
	case len(onPath("npm")) == 0:
		return missing("the package "+names[absent]+" is not installed, and npm is not on PATH", "install Node.js, so that npm install can run in "+b.dir)
	}
	fmt.Fprintf(b.log, "running npm install, since %s is not installed\n", names[absent])
	return b.run(ctx, nil, "npm", "install", "--include=dev", "--no-audit", "--no-fund")
}

// compileJavaScript leaves the work to the project's own SDK, since that decides the module's format.
func compileJavaScript(ctx context.Context, b build) error {
	if len(onPath("node")) == 0 {
		return missing("node is not on PATH", "install Node.js 20 or later from https://nodejs.org")
	}
	if err := installPackages(ctx, b); err != nil {
		return err
	}
	builder := filepath.Join(b.dir, "node_modules", "berth", "tools", "build.js")
	if _, err := os.Stat(builder); err != nil {
		return fmt.Errorf(`%s does not have Berth's SDK; copy sdk/ from a project that berth new has made, and add "berth": "file:sdk" to the dependencies in package.json`, b.dir)
	}
	if err := b.run(ctx, nil, "node", builder, b.output); err != nil {
		return fmt.Errorf("bundling with %w", err)
	}
	return nil
}
