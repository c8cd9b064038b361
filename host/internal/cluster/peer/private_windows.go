package peer

import "io/fs"

// private trusts Windows, which gives each user a temporary folder of their own.
func private(fs.FileInfo) bool { return true }
