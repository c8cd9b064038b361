package helper

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// Progress is told how a build is getting on.
type Progress func(status string)

// Build writes a helper with these types to a file. It is for the platform that GOOS and GOARCH name.
func Build(ctx context.Context, types []Type, out string, progress Progress) error {
	return build(ctx, types, out, nil, progress)
}

func build(ctx context.Context, types []Type, out string, env []string, progress Progress) error {
	if _, err := exec.LookPath("go"); err != nil {
		return errors.New("building a helper needs Go, and go is not on PATH; install it from https://go.dev/dl, or build the helper elsewhere with berth components install --out")
	}
	out, err := filepath.Abs(out)
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "berth-helper-source")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if err := writeSource(dir, types); err != nil {
		return err
	}
	tool := goTool{dir, env, progress}

	// Listing what there is to compile also downloads it.
	stale, compiled := 0, 0
	if err := tool.run(ctx, func() { stale++ }, "list", "-deps", "-f", "{{if .Stale}}{{.ImportPath}}{{end}}"); err != nil {
		return err
	}
	return tool.run(ctx, func() {
		compiled++
		progress(fmt.Sprintf("compiled %d of %d packages", compiled, max(stale, compiled)))
	}, "build", "-v", "-ldflags=-s -w", "-o", out)
}

// goTool runs Go in a helper's module. Go checks all that it downloads against the module's sums.
type goTool struct {
	dir      string
	env      []string
	progress Progress
}

// keptLines is how much of Go's output explains a failure.
const keptLines = 20

// run calls listed for each package that the command names.
func (g goTool) run(ctx context.Context, listed func(), args ...string) error {
	cmd := exec.CommandContext(ctx, "go", args...)
	cmd.Dir = g.dir
	cmd.Env = slices.Concat(os.Environ(), []string{"CGO_ENABLED=0", "GOWORK=off", "GO111MODULE=on", "GOFLAGS=-mod=readonly -trimpath -buildvcs=false"}, g.env)
	output, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	cmd.Stderr = cmd.Stdout
	if err := cmd.Start(); err != nil {
		return err
	}
	var said []string
	for lines := bufio.NewScanner(output); lines.Scan(); {
		switch line := lines.Text(); {
		case strings.HasPrefix(line, "go: downloading "):
			g.progress(strings.TrimPrefix(line, "go: "))
		case line != "" && !strings.ContainsAny(line, " \t"):
			listed()
		case len(said) < keptLines:
			said = append(said, line)
		}
	}
	if err := cmd.Wait(); err != nil {
		return fmt.Errorf("the helper could not be built: %w\n%s", cmp.Or(ctx.Err(), err), strings.TrimSpace(strings.Join(said, "\n")))
	}
	return nil
}
