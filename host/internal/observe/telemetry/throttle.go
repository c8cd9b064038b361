package telemetry

import (
	"context"
	"log/slog"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"
)

const (
	// A warning or an error is logged repeatBurst times, and then once in each repeatEvery.
	repeatBurst = 20
	repeatEvery = 2 * time.Second
	// repeatKinds is how many different ones are counted.
	repeatKinds = 4096
)

// GuestKey is the attribute that marks a guest's own line, which has a limit of its own.
const GuestKey = "source"

// Throttle bounds how often each app repeats a warning or an error. The next
// line that is let through says, as "suppressed", how many were not.
func Throttle(next slog.Handler) slog.Handler {
	kinds, _ := lru.New[repeatKey, *repeats](repeatKinds) // only a size below one fails
	return &throttle{Handler: next, counts: &repeatCounts{kinds: kinds}}
}

type throttle struct {
	slog.Handler
	appID  string
	counts *repeatCounts
}

type repeatKey struct{ appID, message string }

type repeatCounts struct {
	mu    sync.Mutex
	kinds *lru.Cache[repeatKey, *repeats]
}

type repeats struct {
	limit      *rate.Limiter
	suppressed int
}

func (c *repeatCounts) admit(key repeatKey) (suppressed int, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	r, known := c.kinds.Get(key)
	if !known {
		r = &repeats{limit: rate.NewLimiter(rate.Every(repeatEvery), repeatBurst)}
		c.kinds.Add(key, r)
	}
	if !r.limit.Allow() {
		r.suppressed++
		return 0, false
	}
	suppressed, r.suppressed = r.suppressed, 0
	return suppressed, true
}

func (t *throttle) Handle(ctx context.Context, record slog.Record) error {
	if record.Level < slog.LevelWarn || fromGuest(record) {
		return t.Handler.Handle(ctx, record)
	}
	suppressed, ok := t.counts.admit(repeatKey{t.appID, record.Message})
	if !ok {
		return nil
	}
	if suppressed > 0 {
		record = record.Clone()
		record.AddAttrs(slog.Int("suppressed", suppressed))
	}
	return t.Handler.Handle(ctx, record)
}

func fromGuest(record slog.Record) (found bool) {
	record.Attrs(func(attr slog.Attr) bool {
		found = attr.Key == GuestKey
		return !found
	})
	return found
}

func (t *throttle) WithAttrs(attrs []slog.Attr) slog.Handler {
	with := &throttle{t.Handler.WithAttrs(attrs), t.appID, t.counts}
	for _, attr := range attrs {
		if attr.Key == AppKey {
			with.appID = attr.Value.String()
		}
	}
	return with
}

func (t *throttle) WithGroup(name string) slog.Handler {
	return &throttle{t.Handler.WithGroup(name), t.appID, t.counts}
}
