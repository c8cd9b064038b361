// Package mounts chooses the file system under an embedded store, so that a test
// outside that package can give it one which loses power.
package mounts

import (
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
)

var mounted sync.Map // by folder, to a vfs.FS

// Mount serves a folder from files, until unmount is called.
func Mount(dir string, files vfs.FS) (unmount func()) {
	mounted.Store(dir, files)
	return func() { mounted.Delete(dir) }
}

// Under returns the file system that holds a folder.
func Under(dir string) vfs.FS {
	if files, found := mounted.Load(dir); found {
		return files.(vfs.FS)
	}
	return vfs.Default
}
