package wasmapp

import (
	"bytes"
	"context"
	"log/slog"
	"regexp"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/berth/berth/host/internal/observe/telemetry"
	"github.com/berth/berth/host/internal/sandbox"
)

const (
	maxLine = 8 << 10
	// lineCost is charged beside a line's text, for what the log adds to it.
	lineCost = 128
	// failuresPerSecond bounds the stacks logged for an app that keeps failing.
	failuresPerSecond = 10
)

// guestLog holds an app to its log volume.
type guestLog struct {
	logger   *slog.Logger
	volume   *rate.Limiter
	failures *rate.Limiter
	complain rate.Sometimes
}

func newGuestLog(logger *slog.Logger, bytesPerSecond int64) *guestLog {
	return &guestLog{
		logger:   logger,
		volume:   rate.NewLimiter(rate.Limit(bytesPerSecond), max(int(bytesPerSecond), maxLine+lineCost)),
		failures: rate.NewLimiter(failuresPerSecond, failuresPerSecond),
		complain: rate.Sometimes{Interval: 10 * time.Second},
	}
}

// line logs the guest's words. ctx is nil while the guest starts.
func (l *guestLog) line(ctx context.Context, level slog.Level, source, text string) {
	if ctx == nil {
		ctx = context.Background()
	}
	text = text[:min(len(text), maxLine)]
	if l.volume.AllowN(time.Now(), len(text)+lineCost) {
		l.logger.Log(ctx, level, strings.ToValidUTF8(text, "\uFFFD"), telemetry.GuestKey, source)
		return
	}
	l.complain.Do(func() {
		l.logger.WarnContext(ctx, "the app is over its log limit, and lines are being dropped", "bytes_per_second", int64(l.volume.Limit()))
	})
}

func (l *guestLog) failure(ctx context.Context, failure *sandbox.Error) {
	if l.failures.Allow() {
		l.logger.ErrorContext(ctx, "guest stopped: "+failure.Message, "cause", failure.Cause, "stack", failure.Stack)
	}
}

func (l *guestLog) handlerError(ctx context.Context, call string, err error) {
	if text := err.Error(); l.failures.Allow() {
		l.logger.ErrorContext(ctx, "a handler returned an error", "handler", call, "error", strings.ToValidUTF8(text[:min(len(text), maxLine)], "\uFFFD"))
	}
}

type stream int

const (
	stdout stream = iota
	stderr
)

var streamNames = [...]string{stdout: "stdout", stderr: "stderr"}

// write logs each line that text completes.
func (g *guest) write(log *guestLog, to stream, text []byte) {
	for piece := range bytes.Lines(text) {
		room := maxLine - len(g.partial[to])
		g.partial[to] = append(g.partial[to], piece[:min(len(piece), room)]...)
		if piece[len(piece)-1] == '\n' {
			g.endLine(log, to)
		}
	}
}

// flush ends the lines that a call left open, so that they carry its trace id.
func (g *guest) flush(log *guestLog) {
	g.endLine(log, stdout)
	g.endLine(log, stderr)
}

func (g *guest) endLine(log *guestLog, to stream) {
	if line := bytes.TrimRight(g.partial[to], "\r\n"); len(line) > 0 {
		log.line(g.ctx, levelOf(line), streamNames[to], string(line))
	}
	g.partial[to] = g.partial[to][:0]
}

// leveled matches how Go's slog starts a line: by default, as text and as JSON.
var leveled = regexp.MustCompile(`^(?:\d{4}/\d\d/\d\d [\d:.]+ |(?:time=\S+ )?level=|\{(?:"time":"[^"]*",)?"level":")(DEBUG|WARN|ERROR)\b`)

func levelOf(line []byte) (level slog.Level) {
	if found := leveled.FindSubmatch(line); found != nil {
		_ = level.UnmarshalText(found[1]) // it is one of slog's names
	}
	return level
}
