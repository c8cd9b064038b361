package sandbox

import (
	"errors"
	"testing"

	"golang.org/x/sys/unix"
)

func TestDiscardedMemoryIsUnmapped(t *testing.T) {
	pool := load(t, New(Options{}), tiny(Limits{}, nil))
	inst, err := pool.Acquire(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	memory, _ := inst.View(0, inst.MemorySize())
	if err := unix.Msync(memory, unix.MS_ASYNC); err != nil {
		t.Fatal(err)
	}
	inst.Discard()
	pool.Release(inst)
	if err := unix.Msync(memory, unix.MS_ASYNC); !errors.Is(err, unix.ENOMEM) {
		t.Errorf("the memory is still mapped: %v", err)
	}
}
