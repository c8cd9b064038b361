package keys

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/lestrrat-go/jwx/v2/jwk"

	"github.com/berth/berth/components"
	"github.com/berth/berth/components/internal/option"
)

type folder struct {
	path string
	parser
}

// OpenFolder opens crypto.dapr.localstorage. Under its option path, a key is a
// file, or a folder with a file for each version.
func OpenFolder(spec components.Spec) (Store, error) {
	path := option.Read(spec).String("path")
	if path == "" {
		return nil, errors.New("option path is required: the folder that holds the keys")
	}
	path = resolve(spec, path)
	root, err := os.OpenRoot(path)
	if err != nil {
		return nil, fmt.Errorf("option path: %w", err)
	}
	return &folder{path, newParser()}, root.Close()
}

func resolve(spec components.Spec, path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(spec.Dir, path)
}

// open cannot leave the folder, by a name or by a symbolic link.
func (f *folder) open(name string) (*os.File, fs.FileInfo, error) {
	root, err := os.OpenRoot(f.path)
	if err != nil {
		return nil, nil, err
	}
	defer root.Close()
	info, err := root.Stat(name)
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ENOTDIR):
		return nil, nil, ErrNoKey
	case err != nil:
		return nil, nil, err
	case !info.IsDir() && !info.Mode().IsRegular(): // opening a pipe would wait for ever
		return nil, nil, ErrNoKey
	}
	file, err := root.Open(name)
	return file, info, err
}

func (f *folder) Versions(_ context.Context, name string) ([]string, error) {
	file, info, err := f.open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if !info.IsDir() {
		return []string{name}, nil
	}
	entries, err := file.ReadDir(0)
	if err != nil {
		return nil, err
	}
	var names []string
	for _, entry := range entries {
		if !entry.IsDir() && version.MatchString(entry.Name()) {
			names = append(names, name+"/"+entry.Name())
		}
	}
	if len(names) == 0 {
		return nil, fmt.Errorf("%w: its folder has no file named like a version, such as 1", ErrNoKey)
	}
	sortLatestFirst(names)
	return names, nil
}

func (f *folder) Key(_ context.Context, fullName string) (jwk.Key, error) {
	file, info, err := f.open(fullName)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if info.IsDir() {
		return nil, ErrNoKey
	}
	content, err := readAll(file)
	if err != nil {
		return nil, err
	}
	return f.parse(content)
}

func (f *folder) Close() error { return nil }

func readAll(r io.Reader) ([]byte, error) {
	content, err := io.ReadAll(io.LimitReader(r, maxSize+1))
	if len(content) > maxSize {
		return nil, fmt.Errorf("it is over the limit of %d MiB", maxSize>>20)
	}
	return content, err
}
