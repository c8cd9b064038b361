// Package filewatch notices when the content of a set of files changes.
//
// It polls. That costs one stat a file each round, and unlike change
// notifications it sees through editors that replace a file, Kubernetes volumes
// that swap a symbolic link, and network mounts.
package filewatch

import (
	"context"
	"crypto/sha256"
	"io"
	"maps"
	"os"
	"time"
)

const usualInterval = 250 * time.Millisecond

// Watch calls onChange, one call at a time, when a file that list names has
// come, gone or changed and all have then stayed the same for a moment.
//
// It notes the files before it returns, so load them after calling it and no
// edit is missed. Watching ends with ctx or with stop, which waits for onChange.
func Watch(ctx context.Context, list func() []string, onChange func()) (stop func()) {
	return WatchEvery(ctx, usualInterval, list, onChange)
}

// WatchEvery is Watch for someone who waits. A change is reported after one to two intervals.
func WatchEvery(ctx context.Context, interval time.Duration, list func() []string, onChange func()) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	latest := take(list(), nil)
	go func() {
		defer close(done)
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for reported := latest; ; {
			select {
			case <-ctx.Done():
				return
			case <-ticker.C:
			}
			previous := latest
			latest = take(list(), previous)
			if latest.equal(previous) && !latest.equal(reported) {
				reported = latest
				onChange()
			}
		}
	}()
	return func() {
		cancel()
		<-done
	}
}

type snapshot map[string]version

type version struct {
	Stamp
	sum [sha256.Size]byte // zero for a file that cannot be read
}

func (s snapshot) equal(other snapshot) bool {
	return maps.EqualFunc(s, other, func(a, b version) bool { return a.sum == b.sum })
}

func take(paths []string, previous snapshot) snapshot {
	next := make(snapshot, len(paths))
	for _, path := range paths {
		info, err := os.Stat(path)
		if err != nil || !info.Mode().IsRegular() {
			continue
		}
		if known, ok := previous[path]; ok && known.Unchanged(info) {
			next[path] = known
		} else {
			next[path] = version{NewStamp(info), checksum(path)}
		}
	}
	return next
}

func checksum(path string) (sum [sha256.Size]byte) {
	file, err := os.Open(path)
	if err != nil {
		return sum
	}
	defer file.Close()
	hash := sha256.New()
	if _, err := io.Copy(hash, file); err == nil {
		hash.Sum(sum[:0])
	}
	return sum
}
