//go:build !linux && !darwin

package sandbox

// machineMemory returns 0, for unknown.
func machineMemory() int64 { return 0 }
