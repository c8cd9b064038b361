//go:build unix

package peer

import (
	"io/fs"
	"os"
	"syscall"
)

func private(dir fs.FileInfo) bool {
	stat, ok := dir.Sys().(*syscall.Stat_t)
	return ok && int(stat.Uid) == os.Getuid() && dir.Mode().Perm()&0o077 == 0
}
