package redis

import (
	"context"
	"crypto/sha1"
	"embed"
	"encoding/hex"
	"strconv"
	"sync"
	"time"
)

//go:embed lua/*.lua
var scriptFiles embed.FS

type script struct {
	effect effect
	load   func() (source, digest string)
}

// newScript puts the libraries before the script.
func newScript(name string, effect effect, libraries ...string) script {
	return script{effect, sync.OnceValues(func() (string, string) {
		var source []byte
		for _, name := range append(libraries, name) {
			part, err := scriptFiles.ReadFile("lua/" + name + ".lua")
			if err != nil {
				panic(err)
			}
			source = append(source, part...)
		}
		digest := sha1.Sum(source)
		return string(source), hex.EncodeToString(digest[:])
	})}
}

func (s script) with(effect effect) script { return script{effect, s.load} }

// run runs a script, and sends its source if the server does not have it yet.
func (p *pipe) run(ctx context.Context, s script, keys []string, args ...any) (any, error) {
	source, digest := s.load()
	command := append(make([]any, 0, 3+len(keys)+len(args)), "evalsha", digest, len(keys))
	for _, key := range keys {
		command = append(command, key)
	}
	command = append(command, args...)
	reply, err := p.one(ctx, s.effect, command...)
	if hasCode(err, "NOSCRIPT") {
		return p.one(ctx, s.effect, append([]any{"eval", source}, command[2:]...)...)
	}
	return reply, err
}

// These read a reply. A null, or a reply of another shape, reads as the zero value.

func list(reply any) []any {
	items, _ := reply.([]any)
	return items
}

func text(reply any) string {
	s, _ := reply.(string)
	return s
}

func integer(reply any) int64 {
	if n, ok := reply.(int64); ok {
		return n
	}
	n, _ := strconv.ParseInt(text(reply), 10, 64)
	return n
}

// millis rounds up, so that a short lease is not taken for none.
func millis(d time.Duration) int64 {
	if d%time.Millisecond > 0 {
		return d.Milliseconds() + 1
	}
	return d.Milliseconds()
}

func spread(args []any, values []string) []any {
	for _, value := range values {
		args = append(args, value)
	}
	return args
}
