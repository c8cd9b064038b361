package config

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/berth/berth/internal/filewatch"
	"github.com/berth/berth/internal/yamlfile"
)

// Watch calls onChange when a file that [LoadResources] would read comes, goes
// or changes. Call it before loading; [filewatch.Watch] has the details.
func Watch(ctx context.Context, paths []string, onChange func()) (stop func()) {
	return filewatch.Watch(ctx, func() []string {
		files, _ := yamlFiles(paths) // a folder that vanishes shows as its files going
		return files
	}, onChange)
}

func yamlFiles(paths []string) (files []string, problems yamlfile.Problems) {
	add := func(file string) {
		if !slices.Contains(files, file) {
			files = append(files, file)
		}
	}
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil && !info.IsDir() {
			add(filepath.Clean(path))
			continue
		}
		entries, err := os.ReadDir(path)
		if cause, ok := errors.AsType[*fs.PathError](err); ok {
			problems.Addf(yamlfile.Position{File: path}, yamlfile.Invalid, "%v", cause.Err)
		}
		for _, entry := range entries {
			if !entry.IsDir() && isYAML(entry.Name()) {
				add(filepath.Join(path, entry.Name()))
			}
		}
	}
	return files, problems
}

// isYAML leaves out the lock files of Emacs and the resource forks of macOS.
func isYAML(name string) bool {
	extension := strings.ToLower(filepath.Ext(name))
	return (extension == ".yaml" || extension == ".yml") && !strings.HasPrefix(name, ".#") && !strings.HasPrefix(name, "._")
}
