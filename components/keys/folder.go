package keys

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/lestrrat-go/jwx/v2/jwk"

	"github.com/berth/berth/components"
	"github.com/berth/berth/internal/filewatch"
	"github.com/berth/berth/internal/option"
)

type folder struct {
	path  string
	known *lru.Cache[string, entry]
	parser
}

// entry is a key's file, or a folder of versions, as it was read.
type entry struct {
	filewatch.Stamp
	versions []string
	content  []byte // nil for a folder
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
	return &folder{path, newCache[string, entry](), newParser()}, root.Close()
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

// read returns what the name is now. Once it is known, that costs one stat.
func (f *folder) read(name string) (entry, error) {
	if known, ok := f.known.Get(name); ok {
		// Only the very file that was opened inside the folder counts as unchanged.
		if info, err := os.Stat(filepath.Join(f.path, name)); err == nil && known.Unchanged(info) {
			return known, nil
		}
	}
	file, info, err := f.open(name)
	if err != nil {
		return entry{}, err
	}
	defer file.Close()
	fresh := entry{Stamp: filewatch.NewStamp(info), versions: []string{name}}
	if info.IsDir() {
		fresh.versions, err = listVersions(file, name)
	} else {
		fresh.content, err = readAll(file)
	}
	if err == nil {
		f.known.Add(name, fresh)
	}
	return fresh, err
}

func listVersions(dir *os.File, name string) (names []string, err error) {
	files, err := dir.ReadDir(0)
	if err != nil {
		return nil, err
	}
	for _, file := range files {
		if !file.IsDir() && version.MatchString(file.Name()) {
			names = append(names, name+"/"+file.Name())
		}
	}
	if len(names) == 0 {
		return nil, fmt.Errorf("%w: its folder has no file named like a version, such as 1", ErrNoKey)
	}
	sortLatestFirst(names)
	return names, nil
}

func (f *folder) Versions(_ context.Context, name string) ([]string, error) {
	found, err := f.read(name)
	return slices.Clone(found.versions), err
}

func (f *folder) Key(_ context.Context, fullName string) (jwk.Key, error) {
	found, err := f.read(fullName)
	if err != nil {
		return nil, err
	}
	if found.content == nil {
		return nil, ErrNoKey
	}
	return f.parse(found.content)
}

func (f *folder) Close() error { return nil }

func readAll(r io.Reader) ([]byte, error) {
	content, err := io.ReadAll(io.LimitReader(r, maxSize+1))
	if len(content) > maxSize {
		return nil, fmt.Errorf("it is over the limit of %d MiB", maxSize>>20)
	}
	return content, err
}
