package embedded

import (
	"errors"
	"runtime"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const fullDiskRetry = 100 * time.Millisecond

// patientFS covers the case that [space] cannot: another program fills the disk
// between two measurements. Pebble's write then waits for room instead of failing.
// A failed sync is never retried, since the kernel may have dropped the data.
type patientFS struct {
	vfs.FS
	space *space
}

func (s *space) retryWhileFull(try func() error) error {
	err := try()
	if !isDiskFull(err) || !s.patient.Load() {
		return err
	}
	s.logger.Error("the embedded store's disk is full; writes are refused until there is room")
	s.stalled.Add(1)
	defer s.stalled.Add(-1)
	for isDiskFull(err) {
		time.Sleep(fullDiskRetry)
		err = try()
	}
	return err
}

func isDiskFull(err error) bool {
	const windowsHandleDiskFull, windowsDiskFull = syscall.Errno(39), syscall.Errno(112)
	if runtime.GOOS == "windows" {
		return errors.Is(err, windowsHandleDiskFull) || errors.Is(err, windowsDiskFull)
	}
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

func (fs patientFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return fs.openPatiently(func() (vfs.File, error) { return fs.FS.Create(name, category) })
}

func (fs patientFS) ReuseForWrite(oldName, newName string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return fs.openPatiently(func() (vfs.File, error) { return fs.FS.ReuseForWrite(oldName, newName, category) })
}

func (fs patientFS) Unwrap() vfs.FS { return fs.FS }

func (fs patientFS) openPatiently(open func() (vfs.File, error)) (vfs.File, error) {
	var file vfs.File
	err := fs.space.retryWhileFull(func() (err error) {
		file, err = open()
		return err
	})
	if err != nil {
		return nil, err
	}
	return patientFile{file, fs.space}, nil
}

type patientFile struct {
	vfs.File
	space *space
}

func (f patientFile) Write(p []byte) (written int, err error) {
	err = f.space.retryWhileFull(func() error {
		n, err := f.File.Write(p[written:])
		written += max(n, 0)
		return err
	})
	return written, err
}
