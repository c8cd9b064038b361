// Package option reads a component's settings and reports every bad one.
package option

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/berth/berth/components"
)

// Reader reads typed options. An option that is absent or bad reads as its
// fallback, and [Reader.Err] lists the bad ones. Errors do not quote values,
// which may have come from a secret store.
type Reader struct {
	spec components.Spec
	errs []error
}

// Read starts reading the spec's options.
func Read(spec components.Spec) *Reader { return &Reader{spec: spec} }

// Raw returns an option with its surrounding space, which a password may have.
func (r *Reader) Raw(name string) string { return r.spec.Options.Get(name) }

// String returns an option without surrounding space.
func (r *Reader) String(name string) string { return strings.TrimSpace(r.Raw(name)) }

// Bool reads the words that Dapr takes for true, and their opposites.
func (r *Reader) Bool(name string) bool {
	switch strings.ToLower(r.String(name)) {
	case "true", "t", "yes", "y", "on", "1":
		return true
	case "", "false", "f", "no", "n", "off", "0":
	default:
		r.Refuse(name, "must be true or false")
	}
	return false
}

// Int reads a whole number that is no less than least.
func (r *Reader) Int(name string, fallback, least int) int {
	text := r.String(name)
	if text == "" {
		return fallback
	}
	n, err := strconv.ParseInt(text, 10, 32)
	if err != nil || int(n) < least {
		r.Refuse(name, fmt.Sprintf("must be a whole number from %d to %d", least, math.MaxInt32))
		return fallback
	}
	return int(n)
}

// Duration reads a Go duration or, as Dapr's Redis options do, a count of milliseconds.
func (r *Reader) Duration(name string, fallback time.Duration) time.Duration {
	text := r.String(name)
	if text == "" {
		return fallback
	}
	if _, err := strconv.ParseUint(text, 10, 64); err == nil {
		text += "ms"
	}
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 {
		r.Refuse(name, `must be a duration such as "500ms" or "2m"`)
		return fallback
	}
	return d
}

// StateTTL reads a state store's ttlInSeconds as a [components.StateOp] TTL.
func (r *Reader) StateTTL() time.Duration {
	const name = "ttlInSeconds"
	if r.String(name) == "" {
		return 0
	}
	if seconds := r.Int(name, 0, -1); seconds > 0 {
		return time.Duration(seconds) * time.Second
	}
	return components.KeepForever
}

// Retention reads how long a broker keeps a message that every group has acknowledged.
func (r *Reader) Retention() time.Duration { return r.Duration("retention", 5*time.Minute) }

// MaxBacklog reads how many unacknowledged messages a broker's topic may hold.
func (r *Reader) MaxBacklog() int { return r.Int("maxBacklog", 10_000_000, 1) }

// Refuse records that an option is bad. The reason continues the sentence "option NAME".
func (r *Reader) Refuse(name, reason string) {
	r.errs = append(r.errs, fmt.Errorf("option %s %s", name, reason))
}

// Err returns what was wrong with the options read so far.
func (r *Reader) Err() error { return errors.Join(r.errs...) }

// Logger returns logger, or one that discards if it is nil.
func Logger(logger *slog.Logger) *slog.Logger {
	if logger == nil {
		return slog.New(slog.DiscardHandler)
	}
	return logger
}
