package local

import (
	"context"
	"log/slog"
	"os"
	"sync"

	"github.com/berth/berth/components"
)

// follower serves a file's latest good secrets. It looks at the file on each
// call, so a component that is reloaded next finds a secret that was just added.
type follower struct {
	path   string
	logger *slog.Logger
	read   func() (*secrets, error)

	mu     sync.Mutex
	seen   os.FileInfo
	latest *secrets
}

func follow(path string, logger *slog.Logger, read func() (*secrets, error)) (components.SecretStore, error) {
	seen, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	latest, err := read()
	if err != nil {
		return nil, err
	}
	return &follower{path: path, logger: logger, read: read, seen: seen, latest: latest}, nil
}

func (f *follower) current() *secrets {
	f.mu.Lock()
	defer f.mu.Unlock()
	info, err := os.Stat(f.path)
	// A file that is gone or empty is most likely in the middle of being saved.
	if err != nil || info.Size() == 0 ||
		(os.SameFile(info, f.seen) && info.Size() == f.seen.Size() && info.ModTime().Equal(f.seen.ModTime())) {
		return f.latest
	}
	f.seen = info
	if fresh, err := f.read(); err != nil {
		f.logger.Warn("the secrets file changed but cannot be read, so its secrets stay as they were", "error", err)
	} else {
		f.latest = fresh
	}
	return f.latest
}

func (f *follower) Secret(ctx context.Context, name string) (components.Secret, error) {
	return f.current().Secret(ctx, name)
}

func (f *follower) Secrets(ctx context.Context) (map[string]components.Secret, error) {
	return f.current().Secrets(ctx)
}

func (f *follower) Close() error { return nil }
