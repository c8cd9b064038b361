//go:build unix

package sandbox

import "golang.org/x/sys/unix"

// region is address space outside Go's heap. It grows without copying, does
// not count towards the collector's pacing, and goes back to the system at once.
type region struct{ mapped []byte }

func (r *region) reserve(size uint64) (err error) {
	r.mapped, err = unix.Mmap(-1, 0, int(size), unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANON)
	return err
}

// commit makes the first size bytes usable.
func (r *region) commit(size uint64) ([]byte, error) {
	usable := r.mapped[:size:size]
	if size == 0 {
		return usable, nil
	}
	return usable, unix.Mprotect(usable, unix.PROT_READ|unix.PROT_WRITE)
}

func (r *region) release() {
	_ = unix.Munmap(r.mapped) // fails only for a range that was never mapped
	r.mapped = nil
}
