package filewatch

import (
	"os"
	"time"
)

// timeGrain is the coarsest modification time that a file system keeps. A
// file that was read this soon after a write may change again unmarked.
const timeGrain = 2 * time.Second

// Stamp tells whether a file or folder needs reading again.
type Stamp struct {
	info os.FileInfo
	read time.Time
}

// NewStamp is for a file that is about to be read.
func NewStamp(info os.FileInfo) Stamp { return Stamp{info, time.Now()} }

// Unchanged reports whether the file is certain to be as it was read.
func (s Stamp) Unchanged(info os.FileInfo) bool {
	return os.SameFile(s.info, info) && s.info.Size() == info.Size() && s.info.Mode() == info.Mode() &&
		s.info.ModTime().Equal(info.ModTime()) && s.read.Sub(info.ModTime()).Abs() > timeGrain
}
