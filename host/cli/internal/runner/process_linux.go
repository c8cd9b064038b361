package runner

import "syscall"

// dieWithParent stops an app whose runner was killed.
func dieWithParent(attributes *syscall.SysProcAttr) { attributes.Pdeathsig = syscall.SIGTERM }
