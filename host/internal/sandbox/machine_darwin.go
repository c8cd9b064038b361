package sandbox

import "golang.org/x/sys/unix"

// machineMemory returns the bytes that the process may use, or 0 if it cannot tell.
func machineMemory() int64 {
	size, _ := unix.SysctlUint64("hw.memsize")
	return int64(size)
}
