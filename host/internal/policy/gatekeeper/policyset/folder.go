package policyset

import (
	"fmt"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/berth/berth/policies"
)

// Limits on the files of one set.
const (
	MaxFiles     = 10_000
	MaxTotalSize = 128 << 20
	maxDepth     = 16
)

// hidden covers editors' lock files, and the ..data folders of a Kubernetes volume.
func hidden(name string) bool { return strings.HasPrefix(name, ".") }

// Entry is a policy file on disk.
type Entry struct {
	Path string
	// Name is the slash-separated path below the folder.
	Name string
	size int64
}

// List finds the policy files at or below a path, following symbolic links.
func List(root string) ([]Entry, error) {
	info, err := os.Stat(root)
	if err != nil {
		return nil, err
	}
	if !info.IsDir() {
		return []Entry{{root, filepath.Base(root), info.Size()}}, nil
	}
	return list(nil, root, "", maxDepth)
}

func list(found []Entry, folder, name string, depth int) ([]Entry, error) {
	if depth == 0 {
		return nil, fmt.Errorf("%s: folders are nested more than %d deep; is there a loop of links?", folder, maxDepth)
	}
	children, err := os.ReadDir(folder)
	if err != nil {
		return nil, err
	}
	for _, child := range children {
		if hidden(child.Name()) {
			continue
		}
		entry := Entry{Path: filepath.Join(folder, child.Name()), Name: path.Join(name, child.Name())}
		switch info, err := os.Stat(entry.Path); {
		case err != nil:
			return nil, err // it may have held a deny rule
		case info.IsDir():
			if found, err = list(found, entry.Path, entry.Name, depth-1); err != nil {
				return nil, err
			}
		case FormOf(entry.Name) != "" && info.Mode().IsRegular():
			entry.size = info.Size()
			found = append(found, entry)
		}
		if len(found) > MaxFiles {
			return nil, fmt.Errorf("%s: there are more than %d policy files", folder, MaxFiles)
		}
	}
	return found, nil
}

// Read returns the files that List finds.
func Read(root string) ([]policies.File, error) {
	entries, err := List(root)
	if err != nil {
		return nil, err
	}
	files := make([]policies.File, len(entries))
	var total int64
	for i, entry := range entries {
		if total += entry.size; total > MaxTotalSize {
			return nil, fmt.Errorf("%s: the policy files come to more than %d MiB", root, MaxTotalSize>>20)
		}
		files[i].Name = entry.Name
		if files[i].Content, err = os.ReadFile(entry.Path); err != nil {
			return nil, err
		}
	}
	return files, nil
}
