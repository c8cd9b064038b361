//go:build unix && !linux

package runner

import "syscall"

// dieWithParent is something that only Linux offers.
func dieWithParent(*syscall.SysProcAttr) {}
