package embedded

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strconv"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// formatVersion covers the layout in layout.go. It is kept beside Pebble's
// files, not in them, because opening those changes them.
const (
	formatVersion = 1
	formatFile    = "BERTH_FORMAT"
)

// claimDirectory checks the directory's format, locks it, and stamps it if it is new.
func claimDirectory(files vfs.FS, dir string) (*pebble.Lock, error) {
	stamped, err := checkFormat(files, dir)
	if err != nil {
		return nil, err
	}
	if err := files.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	lock, err := pebble.LockDirectory(dir, files)
	if _, cannotCreate := errors.AsType[*fs.PathError](err); cannotCreate {
		return nil, err
	} else if err != nil {
		return nil, fmt.Errorf("%w; stop that one or choose another directory", ErrInUse)
	}
	if !stamped {
		if err := stampFormat(files, dir); err != nil {
			return nil, errors.Join(err, lock.Close())
		}
	}
	return lock, nil
}

func checkFormat(files vfs.FS, dir string) (stamped bool, err error) {
	file, err := files.Open(files.PathJoin(dir, formatFile))
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, 64))
	if err != nil {
		return false, err
	}
	version, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil || version < 1 {
		return false, fmt.Errorf("%s is damaged: it should hold a format number", formatFile)
	}
	if version > formatVersion {
		return false, fmt.Errorf("a newer Berth wrote it in format %d, and this one reads up to %d", version, formatVersion)
	}
	return true, nil
}

func stampFormat(files vfs.FS, dir string) error {
	path := files.PathJoin(dir, formatFile)
	file, err := files.Create(path+".new", vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(file, formatVersion)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := files.Rename(path+".new", path); err != nil {
		return err
	}
	// Pebble syncs dir. It syncs the parent only if it made dir itself.
	parent, err := files.OpenDir(files.PathDir(dir))
	if err != nil {
		return err
	}
	return errors.Join(parent.Sync(), parent.Close())
}
