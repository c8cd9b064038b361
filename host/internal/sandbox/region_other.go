//go:build !unix

package sandbox

// region is a guest's memory on Go's heap, where there is no mmap.
type region struct{ heap []byte }

func (*region) reserve(uint64) error { return nil }

// commit makes the first size bytes usable.
func (r *region) commit(size uint64) ([]byte, error) {
	r.heap = append(r.heap, make([]byte, size-uint64(len(r.heap)))...)
	return r.heap, nil
}

func (r *region) release() { r.heap = nil }
